import base64
import html
import os
import re
import shutil
import subprocess
from importlib.metadata import version
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from krigeflow import io
from krigeflow.problems import Flag
from krigeflow.report.exhibits import MAX_ROWS, grid, picture
from krigeflow.report.page import render
from krigeflow.report.summary import Exhibit, StudySummary

MARKUP = "<script>document.title='x'</script><img src=x.png> {{ 6 * 7 }} & </table>"


def exhibit(file, title=None):
    return Exhibit(file=file, title=title or f"Title of {file}", caption="A caption.")


def study(results, name="birds", text="Check the zeros.", table=None):
    """Writes a finished study, with its exhibits in the reverse of their reading order."""
    folder = results / "totals" / name
    (folder / "figures").mkdir(parents=True)
    tables = ["extra.csv", "parameters.csv", "checks.csv", "totals.csv"]
    for file in tables:
        io.write_csv(pd.DataFrame({text: [text]}) if table is None else table, folder / file)
    Image.new("RGB", (2400, 700), "teal").save(folder / "figures/predictions.png", dpi=(200, 200))
    StudySummary(
        kind="totals",
        study=name,
        headline=(f"There are 120 {name} (90 to 150).", text),
        warnings=(Flag("doubt", f"Doubt: {text}"),),
        notes=(text,),
        tables=[exhibit(file) for file in tables],
        figures=[Exhibit(file="figures/predictions.png", title=f'Map" {text}', caption=text)],
        checksums={text: "ab" * 32},
    ).save(folder / "summary.json")
    return folder / "summary.json"


def page(summaries, config=None, skipped=None):
    return render(summaries, config=config or {"draws": 77}, seed=4321, skipped=skipped or {})


def test_the_page_runs_from_the_answer_to_the_provenance(tmp_path):
    text = page([study(tmp_path)])
    landmarks = [
        *("120 birds (90 to 150)", "Doubt: Check the zeros.", "<code>totals.csv"),
        *("<code>figures/predictions.png", "<code>checks.csv", "<code>parameters.csv"),
        *("<code>extra.csv", "4321", "draws: 77", "ab" * 32, f"numpy {version('numpy')}"),
    ]
    places = [text.index(landmark) for landmark in landmarks]
    assert places == sorted(places)
    assert 'id="scorecard"' not in text


def test_many_studies_start_folded_under_their_answers_and_skipped_ones_are_named(tmp_path):
    names = ["gulls", "terns", "auks", "skuas"]
    text = page([study(tmp_path, name) for name in names], skipped={"totals.owls": "No owls.csv."})
    head = text.partition('<section class="study"')[0]
    assert all(f"There are 120 {name}" in head for name in names)
    assert "totals.owls</b>: No owls.csv." in head
    assert "<details open" not in text


def test_a_run_in_which_every_study_was_skipped_still_has_a_page():
    assert "1 study was skipped" in page([], skipped={"totals.owls": "No owls.csv."})


def test_labels_stay_as_written_and_computed_numbers_are_rounded(tmp_path):
    table = {
        "zone": ["007", "=1+1"],
        "year": [1999, 12345678],
        "lon": [-105.2708, np.inf],
        "estimate": [115823.456789, 0.0123456789],
        "aic": [2569.543219, np.nan],
        "flags": ["", ""],
    }
    io.write_csv(pd.DataFrame(table), tmp_path / "t.csv")
    shown = grid(exhibit("t.csv"), tmp_path)
    assert shown.header == ["zone", "year", "lon", "estimate", "aic"]
    assert shown.rows == [
        ["007", "1999", "−105.2708", "115,823", "2,569.54"],
        ["=1+1", "12345678", "∞", "0.01235", ""],
    ]


def test_a_long_table_is_cut_and_says_so(tmp_path):
    text = page([study(tmp_path, table=pd.DataFrame({"zone": [f"z{k}" for k in range(5000)]}))])
    assert f"The first {MAX_ROWS} of 5,000 rows" in text
    assert f">z{MAX_ROWS - 1}<" in text
    assert f">z{MAX_ROWS}<" not in text


@pytest.mark.parametrize(("exact", "error"), [(False, 8), (True, 0)])
def test_an_embedded_figure_keeps_its_pixels(tmp_path, exact, error):
    ramp = np.linspace(0, 255, 600).astype(np.uint8)
    original = np.dstack([np.tile(channel, (50, 1)) for channel in (ramp, ramp[::-1], ramp // 2)])
    Image.fromarray(original).save(tmp_path / "f.png")
    data = base64.b64decode(picture(exhibit("f.png"), tmp_path, exact=exact).uri.partition(",")[2])
    embedded = np.asarray(Image.open(BytesIO(data)).convert("RGB"), dtype=int)
    assert np.abs(embedded - original).max() <= error


def test_a_figure_for_print_is_embedded_at_200_dots_per_inch(tmp_path):
    Image.new("RGBA", (3600, 1200), "teal").save(tmp_path / "f.png", dpi=(600, 600))
    shown = picture(exhibit("f.png"), tmp_path, exact=True)
    assert Image.open(BytesIO(base64.b64decode(shown.uri.partition(",")[2]))).size == (1200, 400)
    assert (shown.width, shown.height) == (720, 240)


# The report allows no script, so the probe looks at it from a page outside, in two frames.
PROBE = """<iframe srcdoc="PAGE" width=1300 height=900></iframe>
<iframe srcdoc="PAGE" width=360 height=700></iframe><pre id=out></pre>
<script>onload = () => { out.textContent = [0, 1].map(k => {
  const page = frames[k].document, root = page.documentElement;
  const links = [...page.querySelectorAll("[href]")].map(a => a.getAttribute("href"));
  return [
    root.scrollWidth - root.clientWidth,
    page.querySelectorAll("script, link, iframe").length,
    [...page.images].map(image => image.naturalWidth).join("+"),
    links.filter(link => link[0] != "#" || !page.getElementById(link.slice(1))).length,
    page.querySelector("td").textContent.length,
  ].join(" ");
}).join("|") }</script>"""


def test_in_a_browser_data_stay_text_figures_load_and_nothing_overflows(tmp_path):
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not on the PATH")
    text = MARKUP + "long" * 40
    wide = pd.DataFrame({f"column_{k}": [text] for k in range(30)})
    summaries = [study(tmp_path, "é" * 90, text), study(tmp_path, "wide", text, wide)]
    report = page(summaries, config={text: text}, skipped={"totals.owls": text})
    probe = tmp_path / "probe.html"
    probe.write_text("<meta charset=utf-8>" + PROBE.replace("PAGE", html.escape(report)), "utf-8")
    (profile := tmp_path / "profile").mkdir()
    options = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        f"--user-data-dir={profile}",
        # Chromium's sandbox refuses to start for root.
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]
    command = [chromium, *options, "--dump-dom", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.search(r'<pre id="out">(.*?)</pre>', dom)[1].split("|")
    assert found == [f"0 0 2400+2400 0 {len(text)}"] * 2
