"""Tables that list every unit of a region, and the slips in them that would move a total."""

import pandas as pd
import pytest

from krigeflow import InputError, io
from krigeflow.config.kriging import KrigingStudy
from krigeflow.config.sources import DataFile, StudyData, Targets
from krigeflow.config.totals import TotalsStudy
from krigeflow.studies import kriging, totals
from krigeflow.studies.targets import load_study, load_targets

UNITS = """x,y,v,Stratum,area,year
0,0,1,01,2,2020
1,0,,01,3,2020
2,0,0,02,4,2020
0,1,,02,5,2020
1,1,7,02,6,2020
2,1,NA,01,7,2020
0,2,,01,8,2021
1,2,9,01,9,2021
"""
UNMEASURED = {"unmeasured": True}


def codes(flags):
    return [flag.code for flag in flags]


def plots_of(volumes, **more):
    count = len(volumes)
    places = {"x": [i % 5 for i in range(count)], "y": [i // 5 for i in range(count)]}
    return pd.DataFrame(places | {"v": volumes} | more).to_csv(index=False)


def test_unmeasured_rows_are_the_targets_and_raise_no_warning(write, load, tmp_path):
    sites, cells = load(write(UNITS), UNMEASURED, select={"year": 2020}, amounts=True)
    assert sites.table.index.tolist() == [2, 4, 6]
    assert cells.table.index.tolist() == [3, 5, 7]
    assert sites.flags == cells.flags == ()

    sites.save(tmp_path / "sites.parquet")
    stored = io.Dataset.load(tmp_path / "sites.parquet")
    again = load_targets(Targets(unmeasured=True), StudyData(), sites=stored)
    pd.testing.assert_frame_equal(again.table, cells.table, check_dtype=False)


@pytest.mark.parametrize(
    ("select", "known", "areas"),
    [
        ({}, [1 * 2 + 7 * 6 + 9 * 9, 1 * 2 + 9 * 9, 7 * 6], [23, 18, 5]),
        ({"year": 2020}, [1 * 2 + 7 * 6, 1 * 2, 7 * 6], [15, 10, 5]),
    ],
)
def test_measured_and_unmeasured_units_make_up_each_zone(write, select, known, areas):
    cells = UNMEASURED | {"zones": "stratum", "weight": "area", "select": select}
    study = TotalsStudy(plots=write(UNITS), response="v", cells=cells, count_plots=True)
    plots = totals.load_plots(study, 1, study.at_plots)
    survey, cells = totals.survey_of(study, plots), totals.load_cells(study, plots, placed=True)
    region = survey.region_of("v", totals.region_of(study, survey, cells))
    assert region.names == ["all", "01", "02"]
    assert region.known.tolist() == known
    assert region.weights.sum(axis=1).tolist() == areas


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x,y,v\n0,0,1\n1,1,2\n", {}, "'v' is empty, but every row has a value"),
        ("x,y,v\n0,0,\n1,1,\n", {}, "'v' is empty in every row"),
        ("x,y,v\n0,0,1\n1,1,2\n2,,\n", {}, "row 4: 'y' is empty, but every target needs"),
        (UNITS, {"sample": 2}, "neither data nor targets"),
    ],
)
def test_unmeasured_targets_that_cannot_be_had_are_refused(write, load, text, keys, message):
    with pytest.raises(InputError, match=message):
        load(write(text), UNMEASURED, **keys)


@pytest.mark.parametrize(
    ("at_sites", "at_cells", "expected"),
    [
        (["01", "02", "01"], [2, 1], ["02", "01"]),
        (["Low", "High", "Low"], ["high", "LOW"], ["High", "Low"]),
        ([1, 2, ""], ["02", "1.0"], [2, 1]),
        (["1.1", "1.10", "1.1"], ["1.10", "1.1"], ["1.10", "1.1"]),
    ],
)
def test_labels_are_spelt_alike_at_sites_and_targets(write, at_sites, at_cells, expected):
    plots = DataFile(file=write(plots_of([1, 2, 3], stratum=at_sites)))
    cells = Targets(file=write(plots_of([0, 0], stratum=at_cells), "cells.csv"))
    sites, cells = load_study(plots, cells, StudyData(), responses=["v"], labels=["stratum"])
    assert list(map(str, cells.table["stratum"])) == list(map(str, expected))
    assert set(map(str, sites.table["stratum"])) == set(map(str, expected))


def test_gaps_without_zeros_raise_the_question_and_a_key_answers_it(write, load):
    path = write("x,y,v\n0,0,4\n1,0,\n0,1, \n1,1,2\n2,1,NA\n2,2,-9\n")
    asked, _ = load(path, amounts=True, missing=-9)
    assert codes(asked.flags) == ["blanks_may_be_zeros", "rows_left_out"]
    gaps, _ = load({"file": path, "blanks": "gap"}, amounts=True, missing=-9)
    assert codes(gaps.flags) == ["rows_left_out"]
    zeros, _ = load({"file": path, "blanks": "zero"}, amounts=True, missing=-9)
    assert zeros.table["v"].to_dict() == {2: 4, 3: 0, 4: 0, 5: 2}
    assert codes(zeros.flags) == ["rows_left_out"]
    with_zeros, _ = load(write("x,y,v\n0,0,4\n1,0,\n0,1,0\n"), amounts=True)
    assert codes(with_zeros.flags) == ["rows_left_out"]


def test_check_sees_sites_that_are_cells_too(write):
    path = write(plots_of([0, 3, 1, 0, 8, 2, 5, 0, 4, 9, "", "", 6, 7, ""]))
    for cells, twice in [(path, True), (UNMEASURED, False)]:
        summed = TotalsStudy(plots=path, response="v", cells=cells, count_plots=True)
        kriged = KrigingStudy(sites=path, response="v", blocks={"cells": cells, "count_sites": 1})
        for flags in (totals.check(summed, seed=1), kriging.check(kriged, seed=1)):
            assert ("counted_twice" in codes(flags)) == twice


def test_only_the_plots_need_an_effort(write):
    plots = write(plots_of([0, 3, 1, 0, 8, 2, 5, 0, 4, 9], swept=range(1, 11)))
    cells = {"file": write("x,y,area\n0.5,0.5,4\n1.5,0.5,4\n", "cells.csv"), "weight": "area"}
    study = TotalsStudy(plots=plots, response="v", effort="swept", cells=cells)
    assert "rows_left_out" not in codes(totals.check(study, seed=1))


def test_a_million_draws_in_small_batches_make_few_jobs():
    study = TotalsStudy(plots="plots.csv", response="v", draws=1_000_000, batch_size=20)
    assert study.batches == 200
    assert study.model_copy(update={"draws": 50}).batches == 3


VOLUMES = [0, 3.5, 1.25, 0, 8, 2, 5.5, 0, 4, 9]


@pytest.mark.parametrize(
    "last", ["20,5,33.25,Total", "20,5,33.25,", ",,33.25,Sum", "Total,,33.25,", "2,0.5,33.25,Total"]
)
def test_a_row_of_sums_is_named_and_left_out(write, load, last):
    path = write(plots_of(VOLUMES, plot=list("abcdefghij")) + last + "\n")
    for data in load(path, {"file": path, "weight": "v"}):
        assert codes(data.flags) == ["row_of_sums"]
        assert "row 12" in data.flags[0].message
        assert data.table["v"].tolist() == VOLUMES


def test_a_table_pasted_twice_is_flagged(write, load):
    header, _, rows = plots_of(VOLUMES).partition("\n")
    sites, _ = load(write(f"{header}\n{rows}{rows}"))
    assert codes(sites.flags) == ["repeated_rows"]
    assert "10 of 20 rows" in sites.flags[0].message


def test_kriging_asks_about_blanks_only_for_a_total(write):
    path = write(plots_of([volume or "" for volume in VOLUMES]))
    for keys, asked in [({"blocks": {"cells": path}}, True), ({}, False)]:
        flags = kriging.check(KrigingStudy(sites=path, response="v", **keys), seed=1)
        assert ("blanks_may_be_zeros" in codes(flags)) == asked


def test_a_covariate_in_another_unit_at_the_cells_is_flagged(write, load):
    plots = write(plots_of(VOLUMES, height=range(300, 400, 10)))
    feet = write(plots_of(VOLUMES, height=range(1000, 1300, 30)), "cells.csv")
    assert codes(load(plots, feet, covariates=["height"])[1].flags) == ["extrapolation"]


@pytest.mark.parametrize(
    ("zones", "similar"),
    [
        (["North.", "North"], True),
        (["Süd-Ost", "sud ost"], True),
        (["A+", "A-"], False),
        (["1.1", "11"], False),
        (["<5", ">5"], False),
    ],
)
def test_zones_that_differ_by_a_slip_are_flagged(write, load, zones, similar):
    path = write(plots_of(VOLUMES, zone=zones * 5))
    _, cells = load(path, {"file": path, "zones": "zone"})
    assert codes(cells.flags) == ["similar_labels"] * similar


@pytest.mark.parametrize(
    ("weight", "message"), [("2.5", "without quotes"), ("area_ha", "know their own area")]
)
def test_a_weight_that_is_no_column_gets_its_true_cause(write, load, weight, message):
    path = write(plots_of(VOLUMES))
    with pytest.raises(InputError, match=f"^[^\n]*{message}[^\n]*$"):
        load(path, {"file": path, "weight": weight})


def test_files_joined_with_their_headers_are_one_table(write, load):
    sites, _ = load(write("x,y,v\n0,0,1\n1,0,2\n\ufeffx,y,v\n2,1,3\n"))
    assert sites.table["v"].to_dict() == {2: 1, 3: 2, 5: 3}


def test_many_sites_without_a_fix_are_flagged(write, load):
    rows = "".join(f"{500 + k},{900 + k % 3},{k}\n" for k in range(8))
    sites, _ = load(write(f"x,y,v\n{rows}0,0,11\n0,0,12\n0,0,13\n"))
    assert codes(sites.flags) == ["sites_at_zero"]
    assert "rows 10, 11, 12" in sites.flags[0].message
