"""The memory that this process may use: the least that the machine, Slurm and the system allow."""

import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

_MOUNTED_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


@dataclass(frozen=True)
class Allowance:
    """So many bytes. ``source`` ends the phrase "the 8 GB ...", and ``remedy`` gets more."""

    size: float
    source: str
    remedy: str = ""


_elsewhere: list[Allowance] = []


def allowance() -> Allowance:
    """The tightest limit on this process."""
    return _elsewhere[-1] if _elsewhere else min(_allowances(), key=lambda each: each.size)


@contextmanager
def planning_for(other: Allowance) -> Iterator[None]:
    """Judge sizes by another machine's memory, while checking jobs that will run there."""
    _elsewhere.append(other)
    try:
        yield
    finally:
        _elsewhere.pop()


def _allowances() -> Iterator[Allowance]:
    yield Allowance(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "of this machine")
    # Zero asks Slurm for the whole node.
    per_cpu = _count("SLURM_MEM_PER_CPU") * _count("SLURM_CPUS_ON_NODE")
    if mebibytes := _count("SLURM_MEM_PER_NODE") or per_cpu:
        remedy = "Or ask Slurm for more, which a rule does with 'mem_mb'."
        yield Allowance(mebibytes * 2**20, "that Slurm gave this job", remedy)
    for size in _group_limits(_MOUNTED_GROUPS, _OWN_GROUPS):
        yield Allowance(size, "of this container or control group", "Or raise that limit.")
    if (size := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        yield Allowance(size, "that 'ulimit -v' allows", "Or raise that limit.")


def _count(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0


@cache
def _group_limits(mounted: Path, own: Path) -> list[int]:
    """Those of this process's control group and of its ancestors, in version 2 or 1."""
    files = []
    with suppress(OSError, ValueError):
        for line in own.read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            group = Path(path.lstrip("/"))
            for each in (group, *group.parents):
                if not controllers:
                    files.append(mounted / each / "memory.max")
                elif "memory" in controllers.split(","):
                    files.append(mounted / "memory" / each / "memory.limit_in_bytes")
    limits = []
    for file in files:
        # A group without a limit has no such file, or the word "max" in it.
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text(encoding="utf-8")))
    return limits
