"""What ``krigeflow init`` writes: the example, or a first config for a table of one's own."""

import re

# The words by which a column's name tells its part.
YEARS = {"year", "yr"}
TIMES = {*YEARS, "month", "day", "date", "time", "season"}
LABELS = {"id", "fid", "objectid", "code", "cn"}


def words(name: str) -> set[str]:
    """The words of ``plotID``, ``UTM_X`` or ``lon.dd``, without a unit in brackets."""
    bare = re.sub(r"[(\[].*", "", name)
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).lower()))
