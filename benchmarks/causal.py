"""Time the Colorado chains and the eight weather fits, through the workflow on two cores.

Each run starts from the data file and ends with the comparison table, so it includes the
warm-up, the diagnostics, the cross-validation and the start of every job.
"""

import tempfile
from pathlib import Path
from typing import Any

import harness
import pandas as pd
import yaml

CHAINS = {"chains": 4, "warmup": 1000, "draws": 1500}


def measure(name: str, study: dict[str, Any], *, target_seconds: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        config, table = Path(folder, "config.yaml"), f"results/causal/{name}/comparison.csv"
        config.write_text(yaml.safe_dump({"causal": {name: study}}), encoding="utf-8")
        cost = harness.measure_workflow(config, table, "--cores", "2")
        comparison = pd.read_csv(Path(folder, table))
    row: dict[str, Any] = {"study": name, "models": len(comparison), **cost.columns()}
    row["met"] = cost.seconds <= target_seconds
    if "ess" in comparison:
        row |= {"least_ess": comparison["ess"].min(), "largest_r_hat": comparison["r_hat"].max()}
        row["met"] = row["met"] and row["least_ess"] >= 400
    return row | {"target_seconds": target_seconds}


def main() -> None:
    folder = harness.ROOT / "config"
    studies = yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8"))["causal"]
    weather = studies["weather"] | {"sites": str(folder / studies["weather"]["sites"])}
    rows = [
        measure("colorado_minmax", studies["colorado_minmax"] | CHAINS, target_seconds=300),
        measure("weather", weather, target_seconds=180),
    ]
    harness.write("causal", rows)


if __name__ == "__main__":
    main()
