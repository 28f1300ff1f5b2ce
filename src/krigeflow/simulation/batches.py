"""Which jobs compute which replicates of a scenario.

A batch is the file ``<methods>/<first>-<last>.parquet``. The plan keeps the batches that are there
and adds what they lack, so that a new method or more replicates repeat nothing.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

AND = "+"
_USUAL_SIZE, _JOBS = 20, 100

Span = tuple[int, int]


def size(replicates: int, series: int) -> int:
    """The replicates in a job, where ``series`` of scenarios and methods each need them all."""
    return max(_USUAL_SIZE, -(-replicates // max(_JOBS // series, 1)))


def plan(
    folder: Path, shared: Sequence[str], apart: Sequence[str], *, replicates: int, size: int
) -> list[str]:
    """The batches, as paths from the scenario's folder.

    The ``shared`` methods have the same settings, and so share a job and its simulated surveys.
    Those ``apart`` have jobs of their own, which an edit to one of them reruns alone.
    """
    done = [
        (int(span[1]), int(span[2]), path.parent.name)
        for path in folder.glob("*/*.parquet")
        if (span := re.fullmatch(r"(\d+)-(\d+)", path.stem))
    ]
    kept, lacking = set(), dict[tuple[Span, str], list[str]]()
    for method in [*sorted(shared), *apart]:
        own = [batch for batch in done if method in batch[2].split(AND)]
        for first, last, methods in _cover(own, replicates, size):
            if methods:
                kept.add((first, last, methods))
            else:
                job = (first, last), "" if method in shared else method
                lacking.setdefault(job, []).append(method)
    new = {(*span, AND.join(methods)) for (span, _), methods in lacking.items()}
    return [f"{methods}/{first}-{last}.parquet" for first, last, methods in sorted(kept | new)]


def _cover(
    done: Sequence[tuple[int, int, str]], replicates: int, size: int
) -> Iterator[tuple[int, int, str]]:
    """Batches that hold each replicate of one method. Those still to be made name no methods."""
    first = 1
    for start, last, methods in [*sorted(done), (replicates + 1, replicates, "")]:
        end = min(start - 1, replicates)
        yield from ((k, min(k + size - 1, end), "") for k in range(first, end + 1, size))
        if start > replicates:
            return
        if last >= first:
            yield start, last, methods
            first = last + 1
