"""What to tell a user of a search that ended on a bound, or short of the top."""

from krigeflow.problems import Flag

# For a kind of parameter, and −1 for its lower bound or 1 for its upper.
_MEANINGS = {
    ("range", -1): "The sites lie too far apart to show the dependence.",
    ("range", 1): "The variogram reaches no sill in the region: consider more terms in the mean.",
    ("smoothness", 1): "The gaussian kernel describes so smooth a field.",
    ("correlation", -1): "The times are independent: use 'over_time: independent'.",
    ("correlation", 1): "The field hardly changes: use 'over_time: none'.",
    ("variance", -1): "That field has vanished, so its other parameters mean nothing.",
    ("nugget_variance", -1): "The data show no measurement error; the other estimates stand.",
    ("radius", -1): "Narrow the mesh's 'spacing', or use the pointwise model.",
}


def at_bound(name: str, kind: str, side: int, meaning: str | None = None) -> str:
    """That a parameter is on a bound, with the model's own ``meaning`` or that of its ``kind``."""
    meaning = meaning or _MEANINGS.get((kind, side), "The intervals take it as known.")
    return f"'{name}' reached its {'upper' if side > 0 else 'lower'} bound. {meaning}"


def not_converged(remedy: str) -> Flag:
    """That the search stopped short of a maximum."""
    return Flag("not_converged", f"The fit did not converge. {remedy}")
