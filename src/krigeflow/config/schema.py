"""The whole config: a seed, the look of the figures, and the studies of each kind by name."""

import os
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from krigeflow.config.base import Section
from krigeflow.config.causal import CausalStudy
from krigeflow.config.figures import FigureSettings
from krigeflow.config.kriging import KrigingStudy
from krigeflow.config.simulation import AnySimulation
from krigeflow.config.totals import TotalsStudy, distinct_folders

KINDS = ("totals", "kriging", "causal", "simulation")
Study = TotalsStudy | KrigingStudy | CausalStudy | AnySimulation


def _safe_as_a_folder(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,99}", name):
        raise ValueError(
            "a study's name becomes a folder, so use up to 100 letters, digits, '_', '-' and '.', "
            "and start with a letter or a digit"
        )
    return name


def _own_folder(text: str) -> str:
    path = PurePath(os.path.normpath(text))
    if path.is_absolute():
        raise ValueError(
            "give a relative path, so that the project can be moved. For another disk, make that "
            "path a link, or run with '--directory'"
        )
    if path.name in ("", "..") or path.parts[0] in ("logs", ".snakemake"):
        raise ValueError("the results need a folder of their own, such as 'results-paper'")
    if re.search(r"[<>{}]", text):
        raise ValueError("Snakemake gives braces and angle brackets a meaning, so leave them out")
    return path.as_posix()


def _distinct_as_folders(studies: dict[str, Any]) -> dict[str, Any]:
    first: dict[str, str] = {}
    for name in studies:
        if (other := first.setdefault(name.casefold(), name)) != name:
            raise ValueError(
                f"'{other}' and '{name}' would share a folder on macOS and Windows. Rename one"
            )
    return studies


Name = Annotated[str, AfterValidator(_safe_as_a_folder)]
_DISTINCT = AfterValidator(_distinct_as_folders)
_MAY_BE_EMPTY = BeforeValidator(lambda section: {} if section is None else section)


class Config(Section):
    """The top level of a config file."""

    seed: int = Field(1, ge=0)
    """Every random step derives its own stream from this."""
    output: Annotated[str, AfterValidator(_own_folder)] = "results"
    """The folder of this config's results. Give each config in a folder its own."""
    published: str | None = None
    """A file of published values, relative to the config. It adds the scorecard, the notebooks and
    the teaching figures of the bundled studies."""
    figures: Annotated[FigureSettings, _MAY_BE_EMPTY] = FigureSettings()
    """The size, formats and words of the figures."""
    totals: Annotated[
        dict[Name, TotalsStudy], AfterValidator(distinct_folders), _DISTINCT, _MAY_BE_EMPTY
    ] = {}
    """Regional totals from plots with many zeros, by study name."""
    kriging: Annotated[dict[Name, KrigingStudy], _DISTINCT, _MAY_BE_EMPTY] = {}
    """Predictions of one field by likelihood kriging, by study name."""
    causal: Annotated[dict[Name, CausalStudy], _DISTINCT, _MAY_BE_EMPTY] = {}
    """Models of how one field drives another, by study name."""
    simulation: Annotated[dict[Name, AnySimulation], _DISTINCT, _MAY_BE_EMPTY] = {}
    """Trials of methods where the truth is known, by study name."""

    @property
    def logs(self) -> str:
        """The folder of the jobs' logs, which no two folders of results share."""
        return "logs" if self.output == "results" else f"logs/{self.output.replace('../', '')}"

    def studies(self) -> Iterator[tuple[str, str, Study]]:
        """The kind, the name and the settings of every study."""
        for kind in KINDS:
            for name, study in getattr(self, kind).items():
                yield kind, name, study
