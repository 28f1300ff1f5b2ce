import pytest
from pydantic import ValidationError

from krigeflow.config.reproduction import Published
from krigeflow.problems import InputError
from krigeflow.report.claims import judge_claims
from krigeflow.report.scorecard import Run


@pytest.fixture
def run(tmp_path):
    folder = tmp_path / "causal" / "rain"
    folder.mkdir(parents=True)
    (folder / "models.csv").write_text(
        "model,dic,se,flags\nnone,100,0.3,\nnear,99.1,0.4,\nfar,98.9,0.4,few_draws\nonce,1,,\n"
    )
    return Run(tmp_path, {"causal.rain": {}}, {"causal.snow": "No snow.csv."})


def lower(model, than="none", **keys):
    read = {"text": "{value} and {below}.", "study": "causal.rain", "file": "models.csv"}
    bound = {"where": {"model": than}} if isinstance(than, str) else than
    return read | {"column": "dic", "value": {"where": {"model": model}}, "below": bound} | keys


def published(*tests):
    rows = [{"quantity": "q", "published": "1", "absent": True}]
    source = {"title": "T", "authors": "A", "claims": [{"text": "It rains.", "tests": list(tests)}]}
    tables = [{"title": "t", "study": "causal.rain", "rows": rows}]
    return Published.model_validate({"publications": [source | {"tables": tables}]})


@pytest.mark.parametrize(
    ("test", "outcome"),
    [
        (lower("near"), "holds"),
        (lower("none", "near"), "fails"),
        (lower("none", "none"), "fails"),
        # Errors of 0.3 and 0.4 give the difference one of 0.5, so a gap must exceed 1.
        (lower("near", error="se"), "undecided"),
        (lower("far", error="se"), "holds"),
        (lower("none", "near", error="se"), "undecided"),
        (lower("none", "far", error="se"), "fails"),
        (lower("once", error="se"), "undecided"),
        (lower("near", times=0.99), "fails"),
        (lower("near", 99.2, above=99), "holds"),
        (lower("far", 99.2, above=99), "fails"),
    ],
)
def test_a_comparison_is_decided_by_a_gap_of_two_standard_errors(run, test, outcome):
    assert list(judge_claims(published(test), run)["outcome"]) == [outcome]


@pytest.mark.parametrize(
    ("tests", "verdict"),
    [
        ([lower("near"), lower("far")], "confirmed"),
        ([lower("near"), lower("none", "far")], "partly confirmed"),
        ([lower("near", error="se"), lower("none", "far")], "not confirmed"),
        ([lower("near"), lower("near", error="se")], "undecided"),
        ([lower("near"), lower("near", study="causal.snow")], "not run"),
        ([], "not tested"),
    ],
)
def test_a_claim_is_confirmed_only_if_every_test_holds(run, tests, verdict):
    assert set(judge_claims(published(*tests), run)["verdict"]) == {verdict}


def test_a_finding_has_the_numbers_their_errors_and_the_flags(run):
    row = judge_claims(published(lower("far", error="se", decimals=1)), run).iloc[0]
    assert (row["finding"], row["flags"]) == ("98.9 ± 0.4 and 100.0 ± 0.3.", "few_draws")


def test_the_files_of_the_tests_are_made_before_the_scorecard():
    values = published(lower("near"), lower("near", study="causal.snow"))
    assert values.files({"causal.rain"}) == ["causal/rain/models.csv"]


def test_mistakes_in_a_test_are_named(run):
    with pytest.raises(InputError, match=r"0 rows of models\.csv"):
        judge_claims(published(lower("nearer")), run)
    with pytest.raises(ValidationError, match="no 'above' to put into its text"):
        published(lower("near", text="{above}"))
    with pytest.raises(ValidationError, match="needs 'below' or 'above'"):
        published(lower("near", None))
