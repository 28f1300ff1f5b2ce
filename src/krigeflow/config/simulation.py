"""The keys of a simulation study."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, PositiveFloat, StringConstraints, model_validator

from krigeflow.config.base import Section
from krigeflow.config.sources import DataFile, Names, StudyData
from krigeflow.config.totals import ModelSettings, as_folder

if TYPE_CHECKING:
    from krigeflow.simulation.sampling import Scheme

SCENARIO_NAME = r"\w[\w.-]*"
Method = Literal[
    "naive",
    "jittered",
    "default",
    "independent",
    "block_kriging",
    "sample_mean",
    "stratified",
    "regression",
    "plain",
]


class Truth(Section):
    """A simulated population on a hexagonal lattice, with covariates `x1` and `x2` on (0, 1)."""

    sites: int = Field(3528, ge=10)
    """The number of sites, observed or not."""
    area_per_site: PositiveFloat = 24e6
    """The area of each site's hexagon, in m²."""
    kernel: Literal["exponential", "gaussian", "spherical"] = "exponential"
    """The correlation function of the normal scores."""
    range: PositiveFloat = 25_000.0
    """Its range, in m."""
    spatial_share: float = Field(0.5, ge=0, le=1)
    """The spatial share of the scores' variance: the talk's α_N."""
    zero: tuple[float, float] = (1.0, -3.0)
    """The intercept and the slope on `x1` of the logit of a zero."""
    positive: tuple[float, float] = (1.0, 5.0)
    """The intercept and the slope on `x2` of the mean logarithm of a positive amount."""
    sigma: PositiveFloat = 1.0
    """The standard deviation of that logarithm."""
    margin: Literal["lognormal", "weibull"] = "lognormal"
    """The family of the positive amounts. No fitted family contains `weibull`."""


class SamplingSettings(Section):
    """How each replicate chooses its plots: in `strata`, along `transects`, or else at random."""

    strata: str | None = None
    """A column whose labels are the strata, or whose numbers are cut into equally large ones."""
    rates: list[PositiveFloat] | None = Field(None, min_length=2)
    """Each stratum's rate of sampling, relative to the others and in their sorted order."""
    transects: int | None = Field(None, ge=2)
    """The number of strips, from south to north and chosen at random, that are measured in full."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if (self.strata is None) != (self.rates is None):
            raise ValueError("'strata' and 'rates' go together")
        if self.strata is not None and self.transects is not None:
            raise ValueError("give either 'strata' or 'transects', not both")
        return self

    def scheme(self) -> "Scheme":
        """The way to sample."""
        from krigeflow.simulation import sampling

        if self.strata is not None and self.rates is not None:
            return sampling.InStrata(self.strata, tuple(self.rates))
        return sampling.AlongTransects(self.transects) if self.transects else sampling.AtRandom()


class SimulationStudy(ModelSettings, StudyData):
    """A comparison of methods for totals. The model's keys set the method called `default`."""

    plots: int = Field(481, ge=10)
    """How many units each replicate measures."""
    sampling: SamplingSettings = SamplingSettings()
    """How it chooses them. The methods that can use strata are told of them."""
    league: str | None = None
    """A name. The populations of all the studies that share it are scored side by side."""
    truth: Truth = Truth()
    """The simulated population that all `scenarios` start from."""
    scenarios: dict[Annotated[str, StringConstraints(pattern=f"^{SCENARIO_NAME}$")], Truth] = {}
    """By name, the keys of `truth` that each scenario changes. By default there is one: `truth`."""
    population: DataFile | None = None
    """A fully measured population to sample, in place of `truth`. Each response is a scenario."""
    response: Names = Field(["amount"], min_length=1)
    """The column of amounts in the `population`, or a list of them."""
    cells: int | None = Field(None, ge=1)
    """Thins a `population`: each replicate adds up only this many of the unmeasured units."""
    methods: list[Method] = Field(
        ["naive", "jittered", "default", "independent", "block_kriging", "sample_mean"],
        min_length=1,
    )
    """The methods to compare."""
    replicates: int = Field(200, ge=1)
    """Replicates of each scenario. Asking for more computes only the new ones."""
    batch_size: int = Field(20, ge=1)
    """The replicates in one job. It changes no result."""
    draws: int = Field(500, ge=2, le=1_000_000)
    """The bootstrap draws in each replicate."""
    level: float = Field(0.95, gt=0, lt=1)
    """The level of every interval."""

    @model_validator(mode="before")
    @classmethod
    def _simulated_covariates(cls, keys: object) -> object:
        """A simulated population is fitted by default with its own terms, on their own scale."""
        if isinstance(keys, dict) and keys.get("population") is None:
            return {"zero": "x1", "positive": "x2", "standardise": False} | keys
        return keys

    @model_validator(mode="after")
    def _one_kind_of_population(self) -> Self:
        given = self.model_fields_set
        simulated, real = {"truth", "scenarios"}, {"response", "cells", *StudyData.model_fields}
        if self.population is None and (stray := sorted(given & real)):
            raise ValueError(f"'{stray[0]}' needs a 'population'")
        if self.population is not None and (stray := sorted(given & simulated)):
            raise ValueError(f"give either '{stray[0]}' or 'population', not both")
        if self.population is not None and "response" not in given:
            raise ValueError("a 'population' needs a 'response'")
        if self.effort is not None:
            raise ValueError("a simulation takes no 'effort': its units must be of one size")
        if self.time is not None:
            raise ValueError("a simulation takes no 'time': choose one with 'select'")
        if self.design is not None:
            raise ValueError("a simulation takes no 'design': its 'sampling' is the design")
        if self.cells is not None and self.sampling.strata is not None:
            raise ValueError("thin a population with 'sample', not 'cells', to sample it in strata")
        if self.league is not None and "sample_mean" not in self.methods:
            raise ValueError("a 'league' needs 'sample_mean' among the 'methods', to compare with")
        if self.dependence is None:
            raise ValueError("'dependence' cannot be none here: that is the method 'independent'")
        if len(self.scenario_names) < len(self.response) or len(set(self.methods)) < len(
            self.methods
        ):
            raise ValueError("'response' and 'methods' must not name anything twice")
        return self

    @property
    def scenario_names(self) -> list[str]:
        """The scenarios, as they stand in tables and paths."""
        if self.population is not None:
            return list(dict.fromkeys(map(as_folder, self.response)))
        return list(self.scenarios) or ["truth"]

    def only(self, scenario: str) -> Self:
        """The study with this scenario alone, so that a change to another does not rerun it."""
        if self.population is not None:
            response = self.response[self.scenario_names.index(scenario)]
            return self.model_copy(update={"response": [response]})
        changes = self.scenarios.get(scenario, Truth()).model_dump(exclude_unset=True)
        return self.model_copy(update={"truth": self.truth.model_copy(update=changes)})

    def batch_files(self, folder: str) -> list[str]:
        """The files that hold the replicates: those that are there, and new ones for the rest."""
        return [
            f"{folder}/{scenario}/{first}-{last}.parquet"
            for scenario in self.scenario_names
            for first, last in self._batches(Path(folder, scenario))
        ]

    def _batches(self, folder: Path) -> Iterable[tuple[int, int]]:
        names = (re.fullmatch(r"(\d+)-(\d+)\.parquet", path.name) for path in folder.glob("*"))
        done = dict(sorted((int(name[1]), int(name[2])) for name in names if name))
        first = 1
        while first <= self.replicates:
            before_the_next = [start - 1 for start in done if start > first]
            last = done.get(
                first, min(first + self.batch_size - 1, self.replicates, *before_the_next)
            )
            yield first, last
            first = last + 1


AnySimulation = SimulationStudy
