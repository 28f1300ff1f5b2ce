"""R's columns keep the meaning that they have in R. from_r/classes.R wrote the files."""

import gzip
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest

from krigeflow import InputError, io
from krigeflow.formulas import Design

FROM_R = Path(__file__).parent / "from_r"
CLASSES = str(FROM_R / "classes.rds")


def values(column):
    return column.astype(object).where(column.notna(), None).tolist()


@pytest.fixture(scope="module")
def table():
    return io.read_table(CLASSES)


@pytest.mark.parametrize(
    ("name", "in_r"),
    [
        ("down", [4, 3, 2, 1]),
        ("spss", [5, None, 7, None]),
        ("labelled", [1, 2, 2, None]),
        ("big", [0, 12, None, -3400]),
        ("id", ["9007199254740993", "9007199254740992", None, "1"]),
        ("size", ["small", "large", "large", None]),
        ("with_na", ["b", "NA", "a", "NA"]),
        ("code", ["30", "10", None, "10"]),
        ("day", ["2020-01-01", None, None, "2020-01-01"]),
        ("towed", [30, 20, 30, 45]),
        ("clock", [3600, 7200, 10800, None]),
        ("area", [1, 2, 3, 4]),
    ],
)
def test_a_column_has_the_values_that_r_shows(table, name, in_r):
    assert values(table[name]) == in_r


def test_a_time_has_the_day_of_its_zone_and_the_seconds_of_r(table):
    assert str(table["broken_down"][1]) == "2020-06-01 23:30:00-07:00"
    formula = (
        "0 + as.Date(midnight) + as.numeric(midnight) + I(midnight >= as.Date('2020-06-01')):x"
    )
    design = Design(formula, table)
    assert design.matrix[0].tolist() == [18414, 1590962400, 0, 1]
    assert design.at(pd.DataFrame({"midnight": ["1 June 2020"], "x": 1}))[0, 1] == 1590962400


def test_a_time_without_a_zone_is_flagged_only_where_it_is_used(load):
    assert not load(CLASSES, covariates=["midnight"])[0].flags
    assert [f.code for f in load(CLASSES, covariates=["zoneless"])[0].flags] == [
        "time_zone_assumed"
    ]


@pytest.mark.parametrize("suffix", [".rds", ".parquet"])
def test_the_first_level_is_the_reference(load, table, tmp_path, suffix):
    table[["x", "y", "v", "grade"]].to_parquet(tmp_path / "classes.parquet")
    file = CLASSES if suffix == ".rds" else str(tmp_path / "classes.parquet")
    load(file, covariates=["grade"])[0].save(tmp_path / "saved.parquet")
    for sites in (io.read_table(file), io.Dataset.load(tmp_path / "saved.parquet").table):
        assert Design("grade", sites).names == ["Intercept", "grade[T.mid]", "grade[T.high]"]
        assert Design("as.numeric(grade)", sites).matrix[:, 1].tolist() == [3, 4, 1, 3]


def test_a_code_from_spss_is_no_blank(load):
    sites, _ = load({"file": CLASSES, "blanks": "zero"}, responses=["spss"])
    assert sites.table["spss"].tolist() == [5, 7]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("odd", "R's class 'roman_feet'"),
        ("complex", "complex numbers"),
        ("nested", "R's class 'data.frame'"),
    ],
)
def test_a_column_of_unknown_meaning_is_refused_by_name(load, table, name, cause):
    with pytest.raises(InputError, match=f"classes.rds: '{name}' .*{cause}"):
        load(CLASSES, responses=[name.upper()])
    with pytest.raises(InputError, match=cause):
        Design(name, table)


def test_raw_bytes_are_refused_with_what_to_save():
    with pytest.raises(InputError, match=r"raw.rds holds an object of R's kind RAW.*saveRDS"):
        io.read_table(FROM_R / "raw.rds")


def test_a_zone_that_is_an_offset_has_the_clock_that_r_shows():
    times = io.read_table(FROM_R / "zones.rds").loc[1]
    assert [str(time)[11:] for time in times] == [
        f"23:30:00{offset}:00" for offset in ("-02", "+03", "-05", "-02")
    ]


def test_polygons_from_sf_give_cells_and_zones(load, write):
    file, sites = str(FROM_R / "polygons.rda"), write("x,y,v\n0,0,1\n800,800,2\n400,9,3\n")
    region = {"file": file, "layer": "region"}
    cells = {"polygon": region, "spacing": 50, "zones": region | {"column": "name"}}
    crs = {"crs": "EPSG:32632"}
    table = load(sites, cells, coordinates=crs)[1].table
    assert table["name"].value_counts().to_dict() == {"ring": 48, "isles": 8}
    cells = {"polygon": {"file": file, "layer": "outline"}, "spacing": 50}
    assert len(load(sites, cells, coordinates=crs)[1].table) == 48
    with pytest.raises(InputError, match="Name one in 'layer'"):
        load(sites, {"polygon": file, "spacing": 50}, coordinates=crs)


def test_two_columns_of_one_name_stop_only_a_study_that_uses_them(load):
    assert len(load(str(FROM_R / "twice.rds"))[0].table) == 2
    with pytest.raises(InputError, match="several columns that could be 'w'"):
        load(str(FROM_R / "twice.rds"), responses=["w"])


def test_unmarked_text_is_read_and_a_guess_is_flagged(load):
    file = str(FROM_R / "unmarked.rds")
    sites, _ = load(file)
    assert sites.table.loc[1, ["utf8", "western"]].tolist() == ["Süd", "Süd"]
    assert [flag.code for flag in sites.flags] == ["encoding_assumed"]
    assert load({"file": file, "encoding": "cp1251"})[0].table["western"][1] == "Sьd"


def test_zstd_is_unpacked(write):
    packed = pa.compress(gzip.decompress(Path(CLASSES).read_bytes()), "zstd", asbytes=True)
    assert io.read_table(write(packed, "plots.rds"))["down"].tolist() == [4, 3, 2, 1]
    with pytest.raises(InputError, match="damaged"):
        io.read_table(write(packed[:200], "cut.rds"))


@pytest.mark.parametrize(
    ("column", "days"),
    [
        (pd.to_timedelta([6, 12, 36], unit="h"), [0.25, 0.5, 1.5]),
        (pd.to_datetime(["06:00", "12:00", "18:00"], format="%H:%M").time, [0.25, 0.5, 0.75]),
        (pd.period_range("1970-02", periods=3, freq="M"), [31, 59, 90]),
    ],
)
def test_durations_and_periods_from_parquet_are_slopes_in_days(load, tmp_path, column, days):
    file = tmp_path / "plots.parquet"
    pd.DataFrame({"x": [1, 2, 3], "y": 0, "v": 1, "a": column}).to_parquet(file)
    sites, cells = load(str(file), str(file), covariates=["a"])
    assert Design("a", sites.table).at(cells.table)[:, 1].tolist() == days
    with pytest.raises(InputError, match=r"row 1 .*'a' is .*number"):
        load(str(file), responses=["a"])
