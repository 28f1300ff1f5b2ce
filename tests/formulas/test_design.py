import numpy as np
import pandas as pd
import pytest

from krigeflow import CopulaModel, InputError, io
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


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("depth + depth^2", r"write I\(depth\^2\)"),
        ("`basal area`**3", r"write I\(`basal area`\^3\)"),
        ("log(depth)^2", r"write I\(log\(depth\)\^2\)"),
        ("depth^0.5", r"write I\(depth\^0.5\)"),
        ("depth / 100", r"arithmetic in I\(\)"),
        ("1 / depth", r"arithmetic in I\(\)"),
        ("depth > 10", r"Put it in I\(\)"),
        ("s(depth, fx = TRUE)", r"ns\(depth, df = 4\)"),
        ("offset(log(depth))", "effort"),
        ("depth + (depth | code)", r"\(1 \| g\)"),
        (".", "Name them"),
        ("log(depth", "brackets"),
        ("sqr(depth)", "Did you mean 'sqrt'"),
        ("depth:code + depth:forêt", "Add the term depth"),
        ("poly(code, 2)", "distinct values"),
        ("ns(pmax(depth, 100), 4)", r"knots = c\("),
        ("cut(depth, c(0, 50, 100))", "row 8 .*outside the levels or breaks"),
        ("log(factor(code))", "a factor has no arithmetic"),
        ("mean(depth)", "one value for each row"),
        (1, "A formula is text"),
    ],
)
def test_what_cannot_be_the_model_of_r_is_refused_with_what_to_write(formula, remedy):
    with pytest.raises(InputError, match=remedy):
        Design(formula, SITES)


@pytest.mark.parametrize(
    "formula",
    [
        "I(depth.rank())",
        "np.cumsum(depth)",
        "np.sort(depth)",
        "np.gradient(depth)",
        "I(depth - depth[0])",
        "I(depth.groupby(code).transform('mean'))",
        "C(np.unique(forêt, return_inverse=True)[1])",
    ],
)
def test_a_term_that_depends_on_the_other_rows_is_refused(formula):
    with pytest.raises(InputError, match=r"depends on the other rows.*center\(\)"):
        Design(formula, SITES)


@pytest.mark.parametrize("mean", ["mean(depth)", "depth.mean()", "np.mean(depth)"])
def test_a_summary_is_that_of_the_sites(mean):
    at = Design(f"I(depth - {mean})", SITES).at(pd.DataFrame({"depth": [0, 1]}))
    assert at[:, 1] == pytest.approx([0, 1] - SITES["depth"].to_numpy().mean())


@pytest.mark.parametrize(
    ("formula", "column", "value"),
    [
        ("`Cover (2020)`", "Cover (2020)", "lake"),
        ("factor(`Cover (2020)`):depth", "Cover (2020)", "lake"),
        ("C(depth // 50)", "depth", 900.0),
        ("interaction(code, forêt)", "code", 3),
    ],
)
def test_a_new_level_is_refused_however_the_factor_is_written(formula, column, value):
    sites = SITES.assign(**{"Cover (2020)": SITES["forêt"]})
    design, cells = Design(formula, sites), sites.copy()
    cells.loc[4, column] = value
    assert design.covers(cells).tolist() == [row != 4 for row in range(12)]
    with pytest.raises(InputError, match=r"row 4: .*no measured site has that level"):
        design.at(cells)


SPELLINGS = [[False, True], [0, 1], [0.0, 1.0], pd.Categorical([0, 1]), ["FALSE", "TRUE"]]


@pytest.mark.parametrize("formula", ["wet", "factor(wet)"])
@pytest.mark.parametrize("at_sites", SPELLINGS)
@pytest.mark.parametrize("at_targets", SPELLINGS)
def test_true_and_false_match_1_and_0(formula, at_sites, at_targets):
    design = Design(formula, pd.DataFrame({"wet": at_sites}))
    assert design.at(pd.DataFrame({"wet": at_targets})).tolist() == [[1, 0], [1, 1]]


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        ([f"2020-01-{day}" for day in range(10, 22)], r"as.Date\(c\)"),
        ([f"{day}/01/2020" for day in range(10, 22)], r"as.Date\(c\)"),
        ([f"0 days 00:{k}:00" for k in range(10, 22)], "give them as hours"),
        ([str(k / 8) for k in range(12)], r"as.numeric\(c\)"),
        ([*range(11), "n/a"], "row 11: 'c' is 'n/a', but most of its values are numbers"),
    ],
)
def test_numbers_and_dates_in_text_become_a_factor_only_when_asked(values, remedy):
    sites = pd.DataFrame({"c": values})
    with pytest.raises(InputError, match=remedy):
        Design("c", sites)
    assert len(Design("factor(c)", sites).names) == 12


def test_a_date_counts_in_days_and_must_be_a_date_at_the_targets_too():
    design = Design("day", pd.DataFrame({"day": pd.to_datetime(["1970-01-02", "1971-01-01"])}))
    assert design.matrix[:, 1].tolist() == [1, 365]
    assert design.at(pd.DataFrame({"day": ["1970-02-01"]}))[0, 1] == 31
    with pytest.raises(InputError, match="at the sites it is a date"):
        design.at(pd.DataFrame({"day": [1971]}))


def test_terms_keep_their_released_names():
    formula = "C(code, Treatment(2)) + I(depth**2) + np.log(`basal area`+1):forêt + poly(depth,2)"
    assert Design(formula, SITES).names[:6] == [
        "Intercept",
        "C(code, Treatment(2))[T.1]",
        "I(depth ** 2)",
        "poly(depth, 2)[1]",
        "poly(depth, 2)[2]",
        "np.log(`basal area` + 1):forêt[a]",
    ]


@pytest.mark.parametrize(
    ("formula", "aic"), [("depth:coast", 1360.36662), ("depth - 1", 1752.49932)]
)
def test_fulmars_without_the_lower_terms_have_the_aic_of_r(resources, formula, aic):
    """The sum of the AICs of R's glm for the zeros and lm for the logs, with the Jacobian."""
    plots = pd.read_csv(resources / "fulmar.csv").query("year == 1999")
    model = CopulaModel(
        response="fulmar", zero=formula, positive=formula, margin="lognormal", kernel=None
    )
    fit = model.fit(plots)
    assert fit.margins.comparison.set_index("margin")["aic"]["lognormal"] == pytest.approx(aic)


@pytest.mark.parametrize(
    ("formula", "values", "message"),
    [
        ("I(c * 2)", ["1", "10"], "text has no arithmetic"),
        ("I(c == '2020-01-09')", pd.to_datetime(["2020-01-09", "2020-01-10"]), "as.Date"),
        ("factor(c)", [2**60, 2**60 + 1], "too long to tell apart"),
        ("`log(c)` + log(c)", [1, 2], "has the name of another term"),
        ("`1`", [1, 2], "has the name of another term"),
        ("I(max(c, 1.5))", [1, 2], "pmax"),
        ("c – 1", [1, 2], "minus sign"),
    ],
)
def test_a_slip_that_would_lose_or_garble_a_term_is_refused(formula, values, message):
    with pytest.raises(InputError, match=message):
        Design(formula, pd.DataFrame({"c": values, "log(c)": [3, 4], "1": [5, 7]}))


def test_numbers_that_differ_only_by_rounding_are_one_level():
    design = Design("factor(c)", pd.DataFrame({"c": [0.1, 0.3, 0.1 + 0.2]}))
    assert design.matrix.tolist() == [[1, 0], [1, 1], [1, 1]]


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("ifelse(wet, a, 0)", [2, 0, 5, 0]),
        ("I(wet * a)", [2, 0, 5, 0]),
        ("I(a * (!wet))", [0, 3, 0, 7]),
        ("I(a * (wet & a > 2))", [0, 0, 5, 0]),
        ("I(a * (wet | a > 5))", [2, 0, 5, 7]),
        ("I(a * (wet > 0))", [2, 0, 5, 0]),
        ("I(a * (wet == TRUE))", [2, 0, 5, 0]),
        ("as.numeric(wet)", [1, 0, 1, 0]),
    ],
)
def test_true_and_false_in_a_file_count_as_one_and_zero(tmp_path, call, expected):
    (tmp_path / "sites.csv").write_text("wet,a\nTRUE,2\nFALSE,3\nTRUE,5\nFALSE,7\n")
    sites = io.read_table(tmp_path / "sites.csv")
    design = Design(f"0 + {call}", sites)
    assert design.matrix[:, 0].tolist() == expected
    assert design.at(sites[1:2])[0, 0] == expected[1]


def test_other_text_is_no_test_for_ifelse():
    with pytest.raises(InputError, match="text has no arithmetic"):
        Design("ifelse(forêt, depth, 0)", SITES)


def test_a_nuisance_is_held_at_its_mean_or_at_a_given_reference():
    for reference, held in (({}, 1.5), ({"code": 2.0}, 2.0)):
        design = Design("depth + code", SITES, nuisance=["code"], reference=reference)
        assert design.at_reference(SITES[["depth"]])[:, 2].tolist() == [held] * 12
