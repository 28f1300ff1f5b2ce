"""`krigeflow init` and `krigeflow check`, called in this process."""

import re
import tomllib
from importlib.metadata import version

import pytest

from krigeflow.cli import main


def refusal(*arguments):
    with pytest.raises(SystemExit) as raised:
        main([str(argument) for argument in arguments])
    return raised.value.code


@pytest.fixture
def example(tmp_path):
    main(["init", str(tmp_path / "my birds")])
    return tmp_path / "my birds" / "config.yaml"


def test_version_is_that_of_the_package(capsys):
    assert refusal("--version") == 0
    assert capsys.readouterr().out == f"krigeflow {version('krigeflow')}\n"


def test_the_citation_names_the_packages_version(root):
    declared = tomllib.loads((root / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {declared}\n" in (root / "CITATION.cff").read_text()


def test_init_writes_nothing_where_one_of_its_files_exists(tmp_path):
    (tmp_path / "fulmar.csv").write_text("mine")
    assert "already holds fulmar.csv" in refusal("init", tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_the_example_passes_the_check_with_its_optional_study_switched_on(example, capsys):
    head, mark, optional = example.read_text().partition("# kriging:")
    example.write_text(head + re.sub(r"(?m)^# ", "", mark + optional))
    main(["check", str(example)])
    assert "Ready to run: totals.fulmar, kriging.depth." in capsys.readouterr().out
    assert not (example.parent / "results").exists()


def test_check_lists_the_problems_of_the_config_and_of_both_files_at_once(example):
    example.write_text(
        example.read_text().replace("draws:", "drawz:").replace("zones: area", "zones: aera")
    )
    with (example.parent / "fulmar.csv").open("a") as plots:
        plots.write("1999,600000,5900000,20,10,-3\n")
    message = refusal("check", example)
    assert "unknown key 'drawz'. Did you mean 'draws'?" in message
    assert "row 1326: 'fulmar' is -3" in message
    assert "no column 'aera'. Did you mean 'area'?" in message


def test_check_reads_the_outlines(example):
    (example.parent / "coast.geojson").write_text("no polygons")
    example.write_text(f"{example.read_text()}\nfigures: {{outlines: coast.geojson}}")
    assert "coast.geojson" in refusal("check", example)


def test_a_misspelt_download_is_a_problem_and_not_a_reason_to_skip(example):
    example.write_text(example.read_text().replace("plots: fulmar.csv", "plots: download:oregn"))
    assert "totals.fulmar: There is no download 'oregn'" in refusal("check", example)


@pytest.mark.parametrize("command", ["check", "run"])
def test_an_absent_config_is_named(tmp_path, command):
    assert "nowhere.yaml cannot be read" in refusal(command, tmp_path / "nowhere.yaml")


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("totals: " + "[" * 600 + "]" * 600, "nested over 50 levels"),
        ("a0: &a0 1\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}]\n" for k in range(600)), "nested"),
        ("seed:\xa01\ntotals: {}", "Line 1 has a no-break space"),
        ("totals: &a {b: *a}", "inside its own anchor"),
        (
            "a0: &a0 1\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(30)),
            "values",
        ),
    ],
    ids=["brackets", "aliases", "pasted", "circle", "doubling"],
)
def test_an_unreadable_config_gets_one_line(tmp_path, command, text, message):
    (tmp_path / "config.yaml").write_text(text, encoding="utf-8")
    assert re.fullmatch(f"config.yaml, line .*{message}.*", refusal(command, tmp_path))


def test_a_folder_that_cannot_take_the_results_gets_one_line(example, project):
    # Unlike a lack of permission, a file in the way stops root too.
    (example.parent / ".snakemake").touch()
    output = project.krigeflow("run", example, succeeds=False)
    assert re.fullmatch(r".*\.snakemake cannot be written: .*\n", output)
