"""What people pass to the three models works, or raises InputError."""

import numpy as np
import pandas as pd
import pytest

import krigeflow
from krigeflow import CausalModel, CopulaModel, Exponential, InputError, KrigingModel, Spherical
from krigeflow.causal import Variable
from krigeflow.survey.zones import double_counting

RNG = np.random.default_rng(1)
UNITS = pd.DataFrame(RNG.uniform(0, 9000, (300, 3)), columns=["x", "y", "depth"])
UNITS["z"] = RNG.lognormal(size=300) * (RNG.uniform(size=300) < 0.7)
SITES, CELLS = UNITS[:60], UNITS[60:]
HELD = {"kernel": Exponential(range=900), "variance": 1, "nugget_variance": 0.5}
MODELS = {
    "totals": CopulaModel(response="z", positive="depth", margin="lognormal", kernel=None),
    "kriging": KrigingModel(response="z", trend="depth", **HELD),
    "causal": CausalModel(variables=[Variable("z", mean="depth", **HELD)]),
}


@pytest.fixture(scope="module", params=MODELS)
def fit(request):
    return MODELS[request.param].fit(SITES)


def results(fit, cells, **options):
    """The table whose column 'flags' a user sees."""
    if fit.kind == "totals":
        return fit.predict_totals(cells, draws=200, rng=1, **options).zones
    return fit.predict_blocks(cells, **options) if fit.kind == "kriging" else fit.predict(cells)


@pytest.mark.parametrize("name", ["x", "depth", "z"])
def test_a_column_twice_is_refused(fit, name):
    twice = pd.concat([SITES, SITES[name]], axis=1)
    with pytest.raises(InputError, match=f"more than one column '{name}'"):
        fit.model.fit(twice)
    if name != "z":
        with pytest.raises(InputError, match=f"more than one column '{name}'"):
            results(fit, twice)


@pytest.mark.parametrize("table", [CELLS.to_numpy(), dict(CELLS), CELLS.iloc[0], "cells.csv", None])
def test_what_is_no_data_frame_is_refused(fit, table):
    options = {"rng": 1} if fit.kind == "totals" else {}
    for call in (fit.model.fit, lambda t: results(fit, t), lambda t: fit.predict(t, **options)):
        with pytest.raises(InputError, match="A data frame is needed"):
            call(table)


@pytest.mark.parametrize("kind", ["totals", "kriging"])
@pytest.mark.parametrize("key", ["weight", "zones"])
@pytest.mark.parametrize("values", [np.ones(240), [1] * 240, CELLS["depth"], ["depth"]])
def test_weights_and_zones_must_be_named_columns(kind, key, values):
    with pytest.raises(InputError, match="name of a column"):
        results(MODELS[kind].fit(SITES), CELLS, **{key: values})


def test_a_seed_stands_for_its_generator(fit):
    def draw(rng):
        if fit.kind == "causal":
            return fit.model.simulate(CELLS[:5], rng=rng).to_numpy()
        return fit.simulate(CELLS[:5], draws=3, rng=rng)

    assert (draw(1) == draw(np.random.default_rng(1))).all()
    with pytest.raises(InputError, match="'rng' is None"):
        draw(None)


@pytest.mark.parametrize(
    "make",
    [
        lambda kernel: CopulaModel(response="z", kernel=kernel),
        lambda kernel: KrigingModel(response="z", kernel=kernel),
        lambda kernel: Variable("z", kernel=kernel),
    ],
)
def test_a_kernel_may_be_named(make):
    assert make("spherical").kernel == make(Spherical).kernel == Spherical()
    with pytest.raises(InputError, match="Did you mean 'spherical'"):
        make("sphere")


@pytest.mark.parametrize(
    ("change", "code"),
    [("x = x * 1000\ny = y * 1000", "far_targets"), ("depth = depth * 3.28", "extrapolation")],
)
def test_cells_in_another_unit_are_flagged(fit, change, code):
    assert code in results(fit, CELLS.eval(change))["flags"].iloc[0]
    assert fit.flags_at(CELLS) == fit.flags
    if fit.kind == "kriging":
        with pytest.warns(UserWarning, match=code):
            fit.predict(CELLS.eval(change))


def test_a_copied_row_is_flagged_also_after_loading(fit, tmp_path):
    fit.model.fit(pd.concat([SITES, SITES[:1]])).save(tmp_path / "fit.json")
    assert "repeated_rows" in [flag.code for flag in krigeflow.load(tmp_path / "fit.json").flags]


def test_a_row_of_sums_is_refused(fit):
    with pytest.raises(InputError, match="row Total: that is a row of sums"):
        fit.model.fit(pd.concat([SITES, SITES.sum().to_frame("Total").T]))


def test_a_blank_amount_is_asked_about():
    with pytest.raises(InputError, match="Write 0 if nothing was found"):
        MODELS["totals"].fit(SITES.replace(0, np.nan))


def test_plots_among_the_cells_count_twice_even_with_rounded_coordinates():
    units = UNITS[["x", "y"]].to_numpy()
    assert double_counting(units[:60].round(), units)
    assert not double_counting(units[:60].round(), units[60:])


def test_draws_may_be_written_as_a_float(fit):
    call = fit.simulate if fit.kind == "kriging" else fit.predict
    options = {} if fit.kind == "causal" else {"rng": 1}
    assert np.all(call(CELLS[:3], draws=1e1, **options) == call(CELLS[:3], draws=10, **options))
    with pytest.raises(InputError, match="whole number"):
        call(CELLS[:3], draws="10", **options)


@pytest.mark.parametrize("model", [CopulaModel, KrigingModel])
def test_the_response_must_be_a_name_and_not_its_values(model):
    with pytest.raises(InputError, match="name of a column"):
        model(response=SITES["z"]).fit(SITES)
