"""The words by which a column's name tells its part."""

import re

YEARS = {"year", "yr"}
TIMES = {*YEARS, "month", "day", "date", "time", "season"}
LABELS = {"id", "fid", "objectid", "code", "cn"}


def words(name: str) -> set[str]:
    """The words of ``plotID``, ``UTM_X`` or ``lon.dd``, without a unit in brackets."""
    bare = re.sub(r"[(\[].*", "", name)
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).lower()))
