"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("*/README.md"), *ROOT.glob("docs/**/*.md")]
EXAMPLES = re.findall(
    r"^## ([^\n]*)\n(?:(?!\n## ).)*?```python\n(.*?)```",
    (ROOT / "docs" / "library.md").read_text(encoding="utf-8"),
    re.DOTALL | re.MULTILINE,
)


@pytest.mark.parametrize(
    "title",
    [
        "Totals",
        "Totals over time",
        "Several responses",
        "Totals from the design",
        "Kriging",
        "Causal models",
        "Reading files",
    ],
)
def test_the_librarys_example_runs_and_shows_a_result(title, tmp_path, monkeypatch, capsys):
    (tmp_path / "resources").symlink_to(ROOT / "resources")
    monkeypatch.chdir(tmp_path)
    exec(dict(EXAMPLES)[title], {"__name__": "example"})
    assert "log_likelihood" in capsys.readouterr().out or list(tmp_path.glob("*.csv"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in (page for page in PAGES if not page.parent.name.startswith(".")):
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert not broken
