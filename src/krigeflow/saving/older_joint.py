"""A fit of totals for several responses, from format 2 to format 3."""

from typing import Any

from krigeflow.saving import older_totals


def to_format_3(stored: dict[str, Any]) -> dict[str, Any]:
    """The fit with every key of format 3."""
    alone = {name: older_totals.to_format_3(own) for name, own in stored["alone"].items()}
    return stored | {"model": older_totals.SETTINGS | stored["model"], "alone": alone}
