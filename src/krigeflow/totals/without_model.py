"""Tell when a response is too rare to model, and so gets the design's own estimate."""

import pandas as pd

from krigeflow.problems import Flag
from krigeflow.totals.fitting.settings import Settings
from krigeflow.totals.margins.sample import TooFewPositivesError


def too_rare(model: Settings, plots: pd.DataFrame) -> Flag | None:
    """Why the response can have no model, if it cannot."""
    try:
        model.margin_model.sample(plots)
    except TooFewPositivesError as error:
        message = (
            f"{error.finding} So it has no model and no map. Its estimate is the plots' own, and "
            "the interval of so rare a response is only a rough guide."
        )
        return Flag("too_rare", message)
    return None
