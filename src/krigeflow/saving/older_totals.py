"""A fit of totals for one response, from format 2 to format 3."""

from typing import Any

# What a fit was, if it was saved before there was such a key.
SETTINGS: dict[str, Any] = {
    "design": {},
    "upper_limit": None,
    "groups": None,
    "time": None,
    "over_time": "independent",
    "catchability": None,
    "presence_only": None,
    "graph": [],
    "by_response": {},
}
_MARGINS: dict[str, Any] = {
    "effort_effect": None,
    "prior": None,
    "trends": False,
    "spreads": [],
    "blocks": {},
    "shrunk_away": 0.0,
}


def to_format_3(stored: dict[str, Any]) -> dict[str, Any]:
    """The fit with every key of format 3."""
    filled = {"model": SETTINGS | stored["model"], "margins": _MARGINS | stored["margins"]}
    return {"notes": []} | stored | filled
