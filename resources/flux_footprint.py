"""The footprint of a tower, for the study `flux`."""

import numpy as np


def footprint(
    s: np.ndarray, v: np.ndarray, width: float, wind_from: np.ndarray, wind_speed: np.ndarray
) -> np.ndarray:
    """What a unit of flux over a km² at v adds to the concentration at a tower at s.

    It reaches upwind, widens by ``width`` for each km, and thins out in a stronger wind.
    """
    east, north = np.moveaxis(v - s, -1, 0)
    sin, cos = np.sin(np.radians(wind_from)), np.cos(np.radians(wind_from))
    upwind, across = east * sin + north * cos, east * cos - north * sin
    spread = 5 + width * upwind.clip(0)
    reach = np.where(upwind > 0, np.exp(-upwind / 50), np.exp(-((upwind / 5) ** 2)))
    return 0.1 * reach * np.exp(-((across / spread) ** 2) / 2) / (spread * wind_speed)
