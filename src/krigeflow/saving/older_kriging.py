"""A kriging fit, from format 2 to format 3."""

from typing import Any

# What a fit was, if it was saved before there was such a key.
_SETTINGS: dict[str, Any] = {
    "structures": [],
    "noise": None,
    "transform": None,
    "time": None,
    "over_time": "independent",
    "changing": None,
    "correlation": None,
    "station": None,
    "plug_in": True,
    "station_variance": 0.0,
}


def to_format_3(stored: dict[str, Any]) -> dict[str, Any]:
    """The fit with every key of format 3."""
    return stored | {"model": _SETTINGS | stored["model"]}
