"""Call a user's function, and make sense of what it returns.

Whatever goes wrong is an ``InputError``, which a replicate counts as a failure.
"""

import copy
import inspect
import random
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from krigeflow.problems import InputError, suggest
from krigeflow.support import columns
from krigeflow.support.arrays import Array

ANSWER = ["estimate", "se", "lower", "upper"]


@dataclass(frozen=True)
class UserFunction:
    """The function ``name`` in a Python file, and the keywords that the config gives it."""

    path: Path
    name: str
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.path.name}:{self.name}"

    def __call__(self, *tables: pd.DataFrame, rng: np.random.Generator, **keywords: Any) -> Any:
        """It gets copies of everything, so that it cannot spoil another method's survey."""
        function = self._function
        # Libraries such as scikit-learn draw from the global generators unless told otherwise.
        seed = int(rng.spawn(1)[0].integers(2**32))
        np.random.seed(seed)  # noqa: NPY002
        random.seed(seed)
        tables, arguments = copy.deepcopy((tables, self.arguments))
        with self._caught(str(self)):
            return function(*tables, rng=rng, **keywords, **arguments)

    def check(self, tables: Sequence[str] = (), keywords: Sequence[str] = ()) -> None:
        """Raise unless it can be loaded, and called with these arguments."""
        keywords = [*keywords, "rng", *self.arguments]
        if twice := {name for name in keywords if keywords.count(name) > 1}:
            raise InputError(f"{self} is given '{min(twice)}' already. Rename that argument.")
        try:
            inspect.signature(self._function).bind(*tables, **dict.fromkeys(keywords))
        except TypeError as error:
            call = ", ".join([*tables, *(f"{name}=..." for name in keywords)])
            raise InputError(f"{self} cannot be called as {self.name}({call}): {error}.") from None

    @cached_property
    def _function(self) -> Callable[..., Any]:
        # From the source, since Python's cached bytecode misses an edit within the same second.
        module = ModuleType(f"_krigeflow_{self.path.stem}")
        sys.modules[module.__name__] = module
        module.__file__ = str(self.path.absolute())
        if (folder := str(self.path.absolute().parent)) not in sys.path:
            sys.path.append(folder)
        with self._caught(f"Loading {self.path}"):
            exec(compile(self.path.read_bytes(), module.__file__, "exec"), vars(module))
        found = {name: each for name, each in vars(module).items() if callable(each)}
        if self.name not in found:
            hint = suggest(self.name, found)
            raise InputError(f"{self.path} has no function '{self.name}'. {hint}")
        return found[self.name]

    @contextmanager
    def _caught(self, what: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [each.lineno for each in frames if Path(each.filename) == self.path.absolute()]
            place = f" at line {lines[-1]}" if lines else ""
            text = " ".join(str(error).split())[:500]
            raise InputError(f"{what} raised {type(error).__name__}{place}: {text}") from None


def entries(returned: Any, source: str) -> Mapping[str, Any]:
    """What ``source`` returned, as values by name."""
    if not isinstance(returned, Mapping | pd.Series | pd.DataFrame):
        raise InputError(
            f"{source} returned {returned!r:.60}, but must return a dictionary such as "
            "{'estimate': ..., 'lower': ..., 'upper': ...}."
        )
    return dict(returned.items())


def numbers(value: Any, count: int, source: str, name: str) -> Array:
    """``count`` finite numbers."""
    wanted = "a finite number" if count == 1 else f"{count:,} finite numbers"
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or array.size != count or not np.isfinite(array).all():
        found = f"{array.size:,} values" if array.size != count else f"{value!r:.60}"
        raise InputError(f"{source} returned {found} as '{name}', which must be {wanted}.")
    return array.ravel().astype(float)


def answers(returned: Any, count: int, source: str) -> pd.DataFrame:
    """``count`` rows of an ``estimate``, with any ``se`` and any ``lower`` and ``upper``."""
    given = {k: v for k, v in entries(returned, source).items() if k in ANSWER and v is not None}
    if "estimate" not in given:
        raise InputError(f"{source} returned no 'estimate'.")
    if ("lower" in given) != ("upper" in given):
        raise InputError(f"{source} returned only one of 'lower' and 'upper'.")
    table = pd.DataFrame({k: numbers(v, count, source, k) for k, v in given.items()})
    table = table.reindex(columns=ANSWER)
    if (table["lower"] > table["upper"]).any():
        raise InputError(f"{source} returned a 'lower' above its 'upper'.")
    if (table["se"] < 0).any():
        raise InputError(f"{source} returned a negative 'se'.")
    return table


def parameters(returned: Any, source: str) -> pd.DataFrame:
    """Any ``parameters`` in an answer: by name, a number or else an answer of its own."""
    given = entries(entries(returned, source).get("parameters", {}), f"{source}'s 'parameters'")
    rows = [
        answers({"estimate": each} if np.isscalar(each) else each, 1, f"{source}, for '{name}',")
        for name, each in given.items()
    ]
    return pd.concat(rows).assign(parameter=list(given)) if rows else pd.DataFrame()


def population(function: UserFunction, names: Sequence[str], rng: np.random.Generator) -> Any:
    """The units that a function generates, which must have numbers in these columns."""
    units = function(rng=rng)
    if not isinstance(units, pd.DataFrame):
        raise InputError(
            f"{function} returned {units!r:.60}, but must return a data frame with the columns "
            f"{', '.join(names)}."
        )
    units = units.reset_index(drop=True)
    units.attrs["source"] = f"the population from {function}"
    columns.require(units, names)
    return units.assign(**{name: columns.numbers(units, name) for name in names})
