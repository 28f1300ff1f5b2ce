import numpy as np
import pandas as pd
import pytest

from krigeflow import InputError
from krigeflow.formulas import Design, redundant_columns, variables

SITES = pd.DataFrame(
    {
        "depth": np.linspace(1, 30, 12) ** 1.5,
        "basal area": np.arange(12.0) % 5,
        "forêt": list("abc") * 4,
        "code": [1, 2] * 6,
    }
)


def test_variables_are_found_inside_splines_functions_and_backticks():
    found = variables("bs(depth, df=4) + C(code):forêt", "np.sqrt(`basal area`) + I(z**2)")
    assert found == ["basal area", "code", "depth", "forêt", "z"]


@pytest.mark.parametrize(
    "formula",
    [
        "depth * forêt",
        "bs(depth, df=4)",
        "ns(depth, df=3)",
        "poly(depth, 2) + C(code)",
        "`basal area`",
    ],
)
def test_one_row_alone_gets_the_basis_of_the_sites(formula):
    design = Design(formula, SITES, standardise=True)
    assert design.at(SITES.iloc[[7]]) == pytest.approx(design.matrix[[7]])
    assert not redundant_columns(design.matrix)


def test_standardising_uses_the_sample_sd_and_spares_a_column_inside_a_function():
    design = Design("`basal area` + log(depth)", SITES, standardise=True)
    area = SITES["basal area"].to_numpy()
    assert design.matrix[:, 1] == pytest.approx((area - area.mean()) / area.std(ddof=1))
    assert design.matrix[:, 2] == pytest.approx(np.log(SITES["depth"]))


def test_a_b_spline_is_held_level_beyond_the_sites():
    design = Design("bs(depth, df=4)", SITES)
    assert design.at(pd.DataFrame({"depth": [1e4]})) == pytest.approx(design.matrix[[-1]])


@pytest.mark.parametrize(
    ("formula", "column", "value"), [("forêt", "forêt", "z"), ("C(code)", "code", 7)]
)
def test_a_level_that_no_site_has_is_named_with_its_row(formula, column, value):
    cells = SITES.copy()
    cells.loc[4, column] = value
    with pytest.raises(InputError, match=f"row 4: '{column}' is .*no measured site has that level"):
        Design(formula, SITES).at(cells)


def test_text_in_the_data_is_never_evaluated():
    sites = SITES.assign(forêt=["1/0", "exit(1)", "c"] * 4)
    assert Design("forêt", sites).matrix.sum(axis=0).tolist() == [12, 4, 4]


def test_a_level_that_formulaic_would_drop_is_refused():
    with pytest.raises(InputError, match=r"row 1 .*'forêt' is '__b'"):
        Design("forêt", SITES.assign(forêt=["A", "__b", "c"] * 4))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("basal area", "backticks"),
        ("y ~ depth", "right-hand side"),
        ("log(`basal area`)", "row 0: the term .* is not a finite number"),
        ("wiggle(depth)", "wiggle"),
    ],
)
def test_a_bad_formula_gets_its_cause(formula, message):
    with pytest.raises(InputError, match=message):
        Design(formula, SITES)


def test_only_terms_with_a_numeric_covariate_are_continuous():
    design = Design("forêt * depth + C(code) + wet", SITES.assign(wet=SITES["depth"] > 50))
    assert design.continuous.tolist() == ["depth" in name for name in design.names]
