"""Whether two further gears help to predict held-out trawls of red snapper.

All models get the same folds of trawls, and the same random numbers.
Run: python benchmarks/red_snapper.py
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from krigeflow.config.loading import review_files
from krigeflow.studies.totals import load_plots, model_of
from krigeflow.totals.validation import predict_held_out

FOLDS = 5


def main() -> None:
    config = review_files([Path(__file__).parents[1] / "config" / "paper.yaml"]).config
    study = config.totals["red_snapper"]
    plots = load_plots(study, 1, study.at_plots)
    table, model = plots.table, model_of(study, plots)
    trawls = table[table["Data_type"] == "Biomass_KG"]
    models = {
        "three gears": (model, table),
        "counts as presence": (replace(model, presence_only='Data_type != "Biomass_KG"'), table),
        "trawls alone": (replace(model, presence_only=None, catchability=None), trawls),
    }
    folds, scores = np.random.default_rng(1).permutation(len(trawls)) % FOLDS, []
    for fold in range(FOLDS):
        held_out, own = trawls[folds == fold], {}
        for name, (each, rows) in models.items():
            training, rng = rows.drop(held_out.index), np.random.default_rng(fold)
            own[name] = predict_held_out(each, training, held_out, 200, rng)[1]["crps"]
        scores.append(pd.DataFrame(own))
    found = pd.concat(scores)
    differences = found.sub(found["trawls alone"], axis=0)
    print(pd.DataFrame({"crps": found.mean(), "se of the difference": differences.sem()}))


if __name__ == "__main__":
    main()
