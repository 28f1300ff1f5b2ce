"""The limits past which a job is refused at once, rather than left to fail or to run on."""

import os

from krigeflow.problems import InputError

MAX_SITES = 2_000_000
MAX_CELLS = 20_000_000
MAX_DRAWS = 1_000_000
# Snakemake's time to plan grows faster than the number of jobs.
MAX_BATCHES = 200


def batches(count: int, size: int) -> int:
    """The number of jobs for ``count`` things, ``size`` at a time or more if that is too many."""
    return min(-(-count // size), MAX_BATCHES)


def bootstrap_bytes(cells: int, *, draws: int, level: float, zones: int = 1) -> float:
    """The memory of a bootstrap, which keeps each cell's draws beyond the ends of its interval."""
    kept = min(draws, 2000) * (1 - level) / 2 + 2
    return cells * (16.0 * kept + 1400) + 16.0 * draws * zones


def require_at_most(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse more than ``limit`` of ``what``."""
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. {remedy}")


def _is_number(value: object) -> bool:
    # Loading a config needs this module, and must not wait for NumPy.
    from krigeflow.support.arrays import is_number

    return is_number(value)


def whole(count: float, name: str) -> int:
    """A count that may have been written as 1e3."""
    if not (_is_number(count) and count % 1 == 0):
        raise InputError(f"'{name}' is {count!r}, but must be a whole number.")
    return int(count)


def require_level(level: float) -> None:
    """Refuse an interval's level that is not a probability."""
    if not (_is_number(level) and 0 < level < 1):
        raise InputError(f"'level' is {level!r}, but must lie between 0 and 1, such as 0.95.")


def require_memory(needed_bytes: float, job: str, remedy: str) -> None:
    """Refuse a ``job`` that would take more than four fifths of this machine's memory."""
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if needed_bytes > 0.8 * installed:
        raise InputError(
            f"{job} would need about {needed_bytes / 1e9:,.0f} GB of memory, and this machine "
            f"has {installed / 1e9:,.0f} GB. {remedy}"
        )
