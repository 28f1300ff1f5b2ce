"""How often `candidates` ranks the true model first, among five.

The truth has a hump in depth in both parts, gamma amounts and an exponential field. Each rival
has one thing wrong.
"""

import argparse

import harness
import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial.distance import cdist

from krigeflow import CopulaModel, compare_candidates
from krigeflow.support.streams import stream

PLOTS, SHARE, RANGE = 300, 0.5, 15.0
HUMP = "poly(depth, 2)"
TRUTH = CopulaModel(response="amount", zero=HUMP, positive=HUMP, margin="gamma")
RIVALS = {
    "flat": {"zero": "1", "positive": "1"},
    "straight": {"zero": "depth", "positive": "depth"},
    "lognormal": {"margin": "lognormal"},
    "independent": {"kernel": None},
}


def survey(rng: np.random.Generator) -> pd.DataFrame:
    """The positive amounts are exponential, which is a gamma of shape 1."""
    xy, depth = rng.uniform(0, 100, (PLOTS, 2)), rng.uniform(-2, 2, PLOTS)
    correlation = SHARE * np.exp(-cdist(xy, xy) / RANGE) + (1 - SHARE) * np.eye(PLOTS)
    above = special.ndtr(-np.linalg.cholesky(correlation) @ rng.standard_normal(PLOTS))
    hump = 0.3 * depth - 0.4 * depth**2
    amount = np.exp(hump) * -np.log(np.minimum(above / special.expit(1.2 + hump), 1))
    return pd.DataFrame(xy, columns=["x", "y"]).assign(depth=depth, amount=np.abs(amount))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    given, tables = parser.parse_args(), []
    for k in range(given.replicates):
        plots, rng = survey(stream(given.seed, "plots", k)), stream(given.seed, "folds", k)
        table = compare_candidates(TRUTH, plots, RIVALS, rng=rng)
        own = table["crps"] - table["difference"]
        tables.append(table.assign(first=table["rank"] == 1, excess=table["difference"] / own))
        print(k, *table["candidate"], table["beats_own"].any(), flush=True)
    means = pd.concat(tables).groupby("candidate")[["first", "beats_own", "excess"]].mean()
    rows = means.reset_index().assign(replicates=given.replicates).to_dict("records")
    harness.write("candidates", rows)


if __name__ == "__main__":
    main()
