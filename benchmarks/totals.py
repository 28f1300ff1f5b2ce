"""Totals: fulmar from file to figures, the joint fit of Oregon, and one simulated replicate."""

import tempfile
import time
from pathlib import Path
from statistics import mean

import harness
import yaml

from krigeflow import io
from krigeflow.config.simulation import SimulationStudy
from krigeflow.config.totals import TotalsStudy
from krigeflow.simulation.replicates import run_replicates
from krigeflow.studies.simulation import scenario_of

CONFIG = harness.ROOT / "config" / "config.yaml"


def bundled(name: str) -> dict:
    """A study of the default config, with paths that hold from anywhere."""
    text = CONFIG.read_text(encoding="utf-8").replace(
        "../resources", str(harness.ROOT / "resources")
    )
    return yaml.safe_load(text)["totals"][name]


def fit_oregon() -> None:
    """The default model, joint and censored, on all 1,224 plots."""
    study = TotalsStudy.model_validate(bundled("oregon_held_out"))
    study.model(study.coordinates.build()).fit(io.read_table(study.plots))


def replicate_seconds(count: int) -> float:
    """The mean time of the default's fit and 500 draws, after one replicate to warm up."""
    scenario, seconds = scenario_of(SimulationStudy(), seed=1), []
    for replicate in range(count + 1):
        start = time.perf_counter()
        run_replicates(
            scenario, [replicate], methods=["default"], draws=500, level=0.95, seed=1, name="timed"
        )
        seconds.append(time.perf_counter() - start)
    return mean(seconds[1:])


def main() -> None:
    """Measure each, beside its target."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "config.yaml")
        config.write_text(yaml.safe_dump({"totals": {"fulmar": bundled("fulmar")}}))
        fulmar = harness.measure_workflow(config, "--cores", "2")
    oregon = harness.measure_call(fit_oregon, threads=2)
    replicate = harness.measure_call(replicate_seconds, threads=1, count=5)
    harness.write(
        "totals",
        [
            {"task": "fulmar, file to report", "target": "60 s, 1 GB", **fulmar.columns()},
            {"task": "joint censored fit of Oregon", "target": "30 s", **oregon.columns()},
            {
                "task": "one replicate, one core",
                "target": "5 s",
                "seconds": round(replicate.value, 2),
            },
        ],
    )


if __name__ == "__main__":
    main()
