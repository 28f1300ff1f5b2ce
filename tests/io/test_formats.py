"""R's files, odd workbooks, and column types on their way from a file to a fit."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from krigeflow import InputError, io
from krigeflow.config.kriging import KrigingStudy
from krigeflow.config.sources import DataFile
from krigeflow.formulas import Design
from krigeflow.studies.sites import load_sites
from krigeflow.studies.targets import load_study

FROM_R = Path(__file__).parent / "from_r"
SITES = pd.DataFrame({"x": np.arange(12) * 100, "y": np.arange(12) % 5 * 100})
TARGETS = pd.DataFrame({"x": [50, 450, 850], "y": 250})


def test_an_r_data_frame_keeps_its_values_gaps_and_factors():
    table = io.read_table(FROM_R / "plots.rds")
    assert table.astype(object).where(table.notna(), None).to_dict("list") == {
        "x": [0, 1, 2.5],
        "y": [1, 2, 3],
        "v": [4, None, 0],
        "soil": ["10", "20", "10"],
        "name": ["Süd", None, "b"],
        "wet": ["True", "False", None],
        "day": ["2021-06-01", None, "2021-06-03"],
        "scaled": [-1, 0, 1],
    }


def test_sheet_chooses_among_the_data_frames_of_an_rda_file():
    chosen = DataFile(file=str(FROM_R / "both.rda"), sheet="plots")
    assert io.read_table(chosen).to_dict("list") == {"x": [5, 6], "y": [7, 8]}
    with pytest.raises(InputError, match="has the data frames plots, cells"):
        io.read_table(FROM_R / "both.rda")


def test_sf_points_give_the_coordinates_and_the_crs(load):
    sites, _ = load(str(FROM_R / "sf.rds"))
    assert sites.table[["x", "y"]].to_numpy().tolist() == [[9, 47], [9.5, 47.5]]
    assert sites.coordinates.crs == "EPSG:4326"


def test_an_r_file_without_a_table_is_refused(write):
    with pytest.raises(InputError, match="holds no data frame"):
        io.read_table(FROM_R / "vec.rds")
    with pytest.raises(InputError, match="is damaged"):
        io.read_table(write((FROM_R / "plots.rds").read_bytes()[:200], "cut.rds"))


@pytest.mark.parametrize(
    ("part", "old", "new", "message"),
    [
        ("styles", r"<fill>.*?</fill>", "<fill/>", "break the rules of xlsx"),
        ("styles", r'<family val="2"', '<family val="34"', "break the rules of xlsx"),
        (
            "workbook",
            r"schemas.openxmlformats.org/(\w+)/2006",
            r"purl.oclc.org/ooxml/\1",
            "Strict Open XML",
        ),
    ],
)
def test_an_odd_workbook_gets_one_line(tmp_path, part, old, new, message):
    SITES.to_excel(tmp_path / "good.xlsx", index=False)
    with (
        zipfile.ZipFile(tmp_path / "good.xlsx") as good,
        zipfile.ZipFile(tmp_path / "odd.xlsx", "w") as odd,
    ):
        for name in good.namelist():
            text = good.read(name).decode()
            odd.writestr(name, re.sub(old, new, text) if name == f"xl/{part}.xml" else text)
    with pytest.raises(InputError, match=f"^odd.xlsx .*{message}.*$"):
        io.read_table(tmp_path / "odd.xlsx")


def predictions(folder, at_sites, at_targets, response, suffix):
    """With a negligible field, kriging is least squares on the column `a`."""
    files = {}
    for name, table in (("sites", SITES.assign(a=at_sites, v=response)), ("predict", TARGETS)):
        table = table if name == "sites" else table.assign(a=at_targets)
        files[name] = str(folder / f"{name}{suffix[name == 'predict']}")
        (table.to_csv if files[name].endswith("csv") else table.to_parquet)(
            files[name], index=False
        )
    covariance = {"range": 1, "variance": 1e-9, "nugget_variance": 1}
    study = KrigingStudy(**files, response="v", trend="a", covariance=covariance)
    loaded = load_study(study.sites, study.predict, study, responses=["v"], covariates=["a"])
    for number, data in enumerate(loaded):
        data.save(folder / f"{number}.parquet")
    sites, targets = (io.Dataset.load(folder / f"{number}.parquet") for number in range(2))
    return study.model(sites.coordinates).fit(sites.table).predict(targets.table)["mean"].tolist()


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
@pytest.mark.parametrize("levels", [[1, 2, 3], [0.5, 2.0, 10.0]])
def test_a_categorical_column_of_numbers_is_a_factor(tmp_path, levels, suffix):
    response = np.tile([2, 12, 3], 4) + np.repeat([-1, 1, -2, 2], 3)
    at_sites, at_targets = pd.Categorical(levels * 4), pd.Categorical(levels)
    found = predictions(tmp_path, at_sites, at_targets, response, (".parquet", suffix))
    assert found == pytest.approx([2, 12, 3], abs=1e-6)


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
@pytest.mark.parametrize(
    ("at_sites", "at_targets"),
    [([False, True], [0, 1, 0]), ([0, 1], [False, True, False]), (["FALSE", "TRUE"], [0.0, 1, 0])],
)
def test_true_and_false_match_one_and_zero(tmp_path, at_sites, at_targets, suffix):
    response = np.tile([5, 25], 6) + np.repeat([-1, 1], 6)
    found = predictions(tmp_path, at_sites * 6, at_targets, response, (suffix, suffix))
    assert found == pytest.approx([5, 25, 5], abs=1e-6)


@pytest.mark.parametrize("suffixes", [(".parquet", ".csv"), (".csv", ".parquet")])
def test_a_date_is_a_number_of_days(tmp_path, suffixes):
    days = np.repeat([0, 1, 2, 5, 9, 30], 2)
    at_sites, at_targets = (
        pd.Timestamp("2021-06-01") + pd.to_timedelta(each, unit="D") for each in (days, [3, 4, 20])
    )
    found = predictions(tmp_path, at_sites, at_targets, 2 * days + np.tile([-1, 1], 6), suffixes)
    assert found == pytest.approx([6, 8, 40], abs=1e-4)


def test_declared_labels_are_a_factor_however_much_they_look_like_numbers(write):
    sites = pd.concat([SITES.assign(a=np.arange(12) + 0.5), SITES[:3].assign(a=0.5, y=999)])
    file = {"file": write(sites.assign(v=np.arange(15) % 4).to_csv(index=False)), "text": "a"}
    study = KrigingStudy(sites=file, response="v", trend="a")
    loaded = load_sites(study.sites, study, responses=["v"], covariates=["a"])
    assert Design("a", loaded.table).matrix.shape == (15, 12)


def test_an_impossible_date_is_named(write, load):
    def plots(*dates):
        return write("x,y,v,day\n" + "".join(f"{k},0,1,{day}\n" for k, day in enumerate(dates)))

    mistyped = plots("2021-02-01", "2021-02-30", "2021-02-03")
    with pytest.raises(
        InputError, match="row 3: 'day' is '2021-02-30', but the column holds dates"
    ):
        load(mistyped, covariates=["day"])
    sites, _ = load({"file": mistyped, "text": "day"}, covariates=["day"])
    assert sites.table["day"].tolist() == ["2021-02-01", "2021-02-30", "2021-02-03"]
