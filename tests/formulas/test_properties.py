"""What must hold for any formula and any table, on seeded random ones."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import krigeflow
from krigeflow import CausalModel, CopulaModel, Exponential, InputError, KrigingModel
from krigeflow.causal import Variable
from krigeflow.formulas import Design
from krigeflow.saving import typed_tables

PLAIN = ["a", "b", "north", "soil", "wet"]
CALLS = [
    *("log(a)", "I(b^2)", "I(north**3)", "I(b^-1)", "I(a %/% 7)", "factor(b %% 3)", "I(a > b)"),
    *("poly(a, 2)", "ns(b, 3)", "bs(a, df = 4)", "cr(a, df=3)", "scale(b)", "cut(a, 2)"),
    *("I(a - mean(a))", "I(b / b.max())", "I(a > np.median(a))", "relevel(soil, 'peat')"),
]


def survey(rng, size=90):
    return pd.DataFrame(
        {
            "x": rng.uniform(size=size),
            "y": rng.uniform(size=size),
            "a": rng.integers(5, 60, size),
            "b": rng.integers(1, 120, size),
            "north": rng.integers(5_000_000, 6_000_000, size),
            "soil": rng.choice(["clay", "peat", "sand"], size),
            "wet": rng.uniform(size=size) < 0.5,
            "z": rng.lognormal(size=size) * (rng.uniform(size=size) < 0.7),
        }
    )


def case(seed, factors):
    """A table, and a formula that is not refused for a level that R would lose."""
    rng = np.random.default_rng(seed)
    while True:
        a, b, c = rng.choice(factors, 3, replace=False)
        first, second = rng.choice([" + ", ":", " * ", " / "], 2)
        formula, sites = f"{a}{first}{b}{second}{c}{rng.choice(['', ' - 1'])}", survey(rng)
        try:
            return rng, sites, Design(formula, sites)
        except InputError as error:
            assert "Add the term" in str(error)


@pytest.mark.parametrize("seed", range(40))
def test_the_terms_of_a_row_never_depend_on_the_other_targets(seed):
    rng, sites, design = case(seed, PLAIN + CALLS)
    for size in (1, 7):
        rows = rng.integers(len(sites), size=size)
        assert design.at(sites.iloc[rows]) == pytest.approx(design.matrix[rows], rel=1e-9)


@pytest.mark.parametrize("seed", range(25))
def test_whole_numbers_and_floats_give_the_same_terms(seed):
    _, sites, design = case(seed, PLAIN + CALLS)
    small = sites.astype({"a": "uint8", "b": "int8", "north": "int32"})
    floats = sites.astype(dict.fromkeys(["a", "b", "north"], float))
    for table in (small, floats):
        assert Design(design.formula, table).names == design.names
        assert (Design(design.formula, table).matrix == design.matrix).all()
        assert (design.at(table) == design.matrix).all()


@pytest.mark.parametrize("seed", range(40))
def test_standardising_changes_no_fitted_value(seed):
    _, sites, design = case(seed, [*PLAIN, "log(x)"])
    fitted = []
    for matrix in (design.matrix, Design(design.formula, sites, standardise=True).matrix):
        matrix = matrix / np.linalg.norm(matrix, axis=0)
        fitted.append(matrix @ np.linalg.lstsq(matrix, sites["z"])[0])
    assert fitted[0] == pytest.approx(fitted[1], abs=1e-8)


K = pd.Series(np.random.default_rng(1).integers(1, 5, 50))
DAYS = pd.Timestamp("2020-03-27") + pd.to_timedelta(K, unit="D")
WORDS = K.map(dict(enumerate(["", "oak", "ash", "None", "nan"])))
QUANTITIES = {
    **{name: K.astype(name) for name in ("int8", "uint64", "Int64", "int64[pyarrow]", "object")},
    **{name: (K / 4).astype(name) for name in ("float32", "Float64", "Sparse[float64]")},
    "decimal": K.map(lambda k: Decimal(k) / 10),
    **{f"datetime {unit}": DAYS.dt.as_unit(unit) for unit in ("s", "ns")},
    "time zone": DAYS.dt.tz_localize("UTC").dt.tz_convert("Europe/Vienna"),
    "date": DAYS.dt.date,
    "arrow date": DAYS.dt.date.astype("date32[pyarrow]"),
    "period": DAYS.dt.to_period("D"),
    "duration": pd.to_timedelta(K, unit="h"),
}
LOGICALS = {f"logical {name}": (K > 2).astype(name) for name in ("bool", "boolean", "object")}
FACTORS = {
    **{f"text {name}": WORDS.astype(name) for name in ("object", "string", "category")},
    "category of numbers": K.astype("category"),
    "category of floats": (K / 10).astype("category"),
    "category of dates": DAYS.astype("category"),
    "ordered, one unused": K.astype(pd.CategoricalDtype([4, 9, 2, 3, 1], ordered=True)),
    "bands": pd.cut(K, 4),
    "intervals": pd.Series(pd.arrays.IntervalArray.from_arrays(K, K + 1)),
    "times of day": K.map(datetime.time),
    "mixed": K.map({1: 1, 2: "two", 3: 3.5, 4: "four"}),
}
COLUMNS = QUANTITIES | LOGICALS | FACTORS
HELD = {"kernel": Exponential(range=0.3), "variance": 1, "nugget_variance": 0.5}


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize("kind", ["totals", "kriging", "causal"])
def test_a_loaded_fit_predicts_what_the_fresh_one_does(kind, name, tmp_path):
    sites = survey(np.random.default_rng(2), 50).assign(c=COLUMNS[name])
    sites.index = pd.MultiIndex.from_arrays([COLUMNS[name], range(50)], names=["key", None])
    fit = {
        "totals": CopulaModel(response="z", positive="c", margin="lognormal", kernel=None),
        "kriging": KrigingModel(response="z", trend="c", **HELD),
        "causal": CausalModel(variables=[Variable("z", mean="c", **HELD)]),
    }[kind].fit(sites)
    fit.save(tmp_path / "fit.json")
    options = {"draws": 10, "rng": 1} if kind == "totals" else {}
    fresh, loaded = (
        each.predict(sites[:9], **options)["mean"].tolist()
        for each in (fit, krigeflow.load(tmp_path / "fit.json"))
    )
    assert loaded == pytest.approx(fresh, rel=1e-9)


@pytest.mark.parametrize("name", COLUMNS)
def test_numbers_and_dates_get_a_slope_and_a_factor_its_levels(name):
    matrix = Design("c", pd.DataFrame({"c": COLUMNS[name]})).matrix
    assert matrix.shape[1] == (4 if name in FACTORS else 2)
    if name in QUANTITIES:
        assert np.corrcoef(matrix[:, 1], K)[0, 1] == pytest.approx(1)


@pytest.mark.parametrize("name", COLUMNS)
def test_a_stored_table_keeps_its_types_and_its_gaps(name):
    column = COLUMNS[name]
    table = pd.DataFrame({"full": column, 7: column.reindex(K.index[1:]).reindex(K.index)})
    again = typed_tables.unpack(typed_tables.pack(table))
    assert again.dtypes.to_dict() == table.dtypes.to_dict()
    assert again["full"].tolist() == column.tolist()
    assert again[7].isna().tolist() == [True] + [False] * 49
