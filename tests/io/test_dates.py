"""Dates as people type them, and the column of times at the sites and at the targets."""

import json

import numpy as np
import pandas as pd
import pytest

from krigeflow import CopulaModel, InputError, io
from krigeflow.config.reading import read_yaml
from krigeflow.config.sources import DataFile
from krigeflow.config.totals import TotalsStudy
from krigeflow.field.times import Times
from krigeflow.formulas import Design
from krigeflow.studies import totals
from krigeflow.studies.sites import load_sites
from krigeflow.support import dates

DAYS = pd.to_datetime(["2019-06-15", "2019-12-01", "2020-01-05"])
SINCE_1970 = [18062, 18231, 18266]
FORMATS = [
    *("%d.%m.%Y", "%m/%d/%Y", "%d/%m/%y", "%d %b %Y", "%Y/%m/%d", "%d-%b-%y", "%Y%m%d", "%d%b%Y"),
    *("%A, %B %d, %Y", "%m/%d/%Y 12:00 AM", "%Y-%m-%dT00:00+02:00", "%Y-%m-%d 00:00:00 -0800"),
]
PLOTS = pd.DataFrame(np.random.default_rng(1).uniform(1, 9, (30, 3)), columns=["x", "y", "v"])
CELLS = pd.DataFrame({"x": [2, 5], "y": [3, 6]})


@pytest.fixture
def study(write):
    """The plots and the cells of a study over time, whose plots have these times in turn."""

    def study(surveys, cells=CELLS, file=None, **keys):
        plots = write(PLOTS.assign(when=np.resize(surveys, 30)).to_csv(index=False))
        cells = write(cells.to_csv(index=False), "cells.csv")
        settings = TotalsStudy(
            plots={"file": plots, **(file or {})}, cells=cells, response="v", time="when", **keys
        )
        sites = load_sites(settings.plots, settings, **totals.plot_options(settings, 1))
        return sites.table, totals.load_cells(settings, sites, placed=True).table

    return study


@pytest.mark.parametrize("form", FORMATS)
def test_a_typed_date_is_its_day_as_a_time_and_as_a_covariate(study, load, write, form):
    typed = DAYS.strftime(form)
    plots, cells = study(typed, times=[typed[1]])
    assert Times(plots, "when").numbers.tolist() == SINCE_1970
    assert set(cells["when"]) == {DAYS[1]}

    file = write(PLOTS[:3].assign(day=typed).to_csv(index=False))
    sites, targets = load(file, file, covariates=["day"])
    assert Design("day", sites.table).at(targets.table)[:, 1].tolist() == SINCE_1970

    in_a_notebook = pd.read_csv(file)
    assert Times(in_a_notebook, "day").numbers.tolist() == SINCE_1970
    assert Design("as.Date(day)", in_a_notebook).matrix[:, 1].tolist() == SINCE_1970


def test_months_have_their_names_in_several_languages():
    typed = pd.DataFrame({"day": ["15. Juni 2019", "1 déc. 2019", "5-ene-2020"]})
    assert Times(typed, "day").numbers.tolist() == SINCE_1970


def test_the_order_is_asked_for_only_where_no_date_shows_it(study):
    with pytest.raises(InputError, match=r"row 2 .*'01/06/2019'.*'date_order: dmy'"):
        study(["01/06/2019", "01/07/2019"])
    for order, second in (("dmy", "2019-07-01"), ("mdy", "2019-01-07")):
        plots, _ = study(["01/06/2019", "01/07/2019"], file={"date_order": order})
        assert plots["when"][3] == pd.Timestamp(second)
    assert study(["01/01/2019", "02/02/2019"])[0]["when"][3] == pd.Timestamp("2019-02-02")


@pytest.mark.parametrize(
    ("surveys", "message"),
    [
        (["15/06/2019", "16/06/2019", "06/17/2019"], "row 4 .*in another order"),
        ([20190615, 20190616, 20190631], "row 4 .*holds dates"),
        (["2019.1", "2019.2", "2019.10"], "row 4 .*'2019.10'.*2019-10-01"),
        (["3.9", "3.11", "3.10"], "row 4 .*'3.10'"),
    ],
)
def test_times_that_would_be_misread_are_refused(study, surveys, message):
    with pytest.raises(InputError, match=message):
        study(surveys)
    with pytest.raises(InputError, match=message.removeprefix("row 4 ")):
        Times(pd.DataFrame({"when": surveys}), "when")


def test_decimal_years_can_be_declared(study):
    plots, _ = study(["2019.1", "2019.50"], file={"numbers": "when"})
    assert Times(plots, "when").numbers.tolist() == [2019.1, 2019.5]


def test_select_keeps_the_tenth_month_apart_from_the_first(load, write, tmp_path):
    file = write("x,y,v,month\n0,0,1,2019.1\n1,1,2,2019.10\n")
    (tmp_path / "config.yaml").write_text("select: {month: 2019.10}")
    assert load(file, **read_yaml(tmp_path / "config.yaml")[0])[0].table["v"].tolist() == [2]
    assert io.read_table(file)["month"].tolist() == ["2019.1", "2019.10"]


def test_a_time_with_a_zone_is_its_local_day():
    sites = pd.DataFrame({"when": DAYS.tz_localize("Pacific/Auckland")})
    times = Times(sites, "when")
    assert times.numbers.tolist() == SINCE_1970
    assert times.of(sites.assign(when=sites["when"].dt.tz_convert("UTC"))).tolist() == SINCE_1970


def test_a_layer_keeps_the_local_day_through_summer_and_winter(load, write):
    point = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [5, 52]}}
    times = ["2019-06-15T00:00:00+02:00", "2019-12-01T00:00:00+01:00"]
    features = [point | {"properties": {"v": k, "day": day}} for k, day in enumerate(times)]
    file = write(json.dumps({"type": "FeatureCollection", "features": features}), "a.geojson")
    assert Times(load(file, covariates=["day"])[0].table, "day").numbers.tolist() == SINCE_1970[:2]


def test_a_compact_date_stays_a_number_in_arithmetic():
    sites = pd.DataFrame({"day": DAYS.strftime("%Y%m%d").astype(int)})
    assert Design("I(day %/% 10000)", sites).matrix[:, 1].tolist() == [2019, 2019, 2020]


YEARLY = pd.concat([CELLS.assign(when=year) for year in (2019, 2020, 2021)])


@pytest.mark.parametrize("spelling", ["When", "WHEN", " when"])
def test_the_cells_time_is_found_in_another_spelling(study, spelling):
    cells = YEARLY.rename(columns={"when": spelling})
    plots, loaded = study([2019, 2020, 2021], cells)
    assert loaded["when"].tolist() == YEARLY["when"].tolist()
    model = CopulaModel(response="v", time="when", margin="lognormal", kernel=None)
    assert model.fit(plots).region(cells).sizes.tolist() == [2, 2, 2]


def test_two_spellings_of_the_cells_time_are_refused(study):
    cells = CELLS.assign(When=2019, WHEN=2020)
    with pytest.raises(InputError, match="several columns that could be 'when'"):
        study([2019, 2020], cells)
    with pytest.raises(InputError, match="several columns that could be 'when'"):
        Times(YEARLY, "when").spread(cells)


def test_cells_with_their_time_under_another_name_are_refused(study):
    with pytest.raises(InputError, match=r"another 'yr'. If that is the time, rename it 'when'"):
        study([2019, 2020, 2021], YEARLY.rename(columns={"when": "yr"}))


@pytest.mark.parametrize("form", ["%y-%b-%d", "%y/%m/%d", "%y %B %d", "%y.%m.%d", "%Y-%b-%d"])
def test_a_declared_order_puts_a_short_year_first(write, form):
    file = write(pd.DataFrame({"day": DAYS.strftime(form), "v": 1}).to_csv(index=False))
    assert io.read_table(DataFile(file=file, date_order="ymd"))["day"].tolist() == list(DAYS)


def test_short_years_and_clocks_have_their_usual_meaning():
    typed = ["15-Jun-55 12:30 am", "1st Jan 49 12:30:15 PM", "2019-06-15T24:00"]
    assert dates.read(pd.DataFrame({"day": typed}), "day").astype(str).tolist() == [
        "1955-06-15 00:30:00",
        "2049-01-01 12:30:15",
        "2019-06-16 00:00:00",
    ]
