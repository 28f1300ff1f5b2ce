"""A causal fit, from format 2 to format 3."""

from typing import Any

# What a fit was, if it was saved before there was such a key.
_SETTINGS: dict[str, Any] = {
    "marginal": False,
    "time": None,
    "over_time": "independent",
    "solver": "dense",
    "neighbours": None,
    "station": None,
    "plug_in": True,
    "correlated": [],
    "cross_covariance": None,
}
_VARIABLE: dict[str, Any] = {
    "transform": None,
    "changing": None,
    "correlation": None,
    "station_variance": 0.0,
    "measured": True,
}


def to_format_3(stored: dict[str, Any]) -> dict[str, Any]:
    """The fit with every key of format 3."""
    variables = [_VARIABLE | each for each in stored["model"]["variables"]]
    return stored | {"model": _SETTINGS | stored["model"] | {"variables": variables}}
