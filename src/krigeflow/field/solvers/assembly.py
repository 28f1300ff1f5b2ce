"""A covariance and its derivatives as full matrices among fixed sites."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from krigeflow.field.locations import Locations, pairs_alike
from krigeflow.field.terms import NUGGET, Covariance, Term
from krigeflow.support.arrays import Array, crossed, run_of


class Assembly:
    """Builds the matrices, and keeps whatever the latest change of the parameters left alone.

    A term with loadings is worked out once among the plots, and then scaled for each pair of
    responses. Its ``correlations`` are those among the plots, and a nugget needs none.
    """

    def __init__(self, sites: Locations) -> None:
        self.sites = sites
        self._kept: dict[tuple[Term, bool], Array] = {}
        self._layouts: dict[bool, Any] = {}

    def _plots(
        self, term: Term
    ) -> tuple[Locations, dict[int, tuple[Array | slice, Array | slice]]]:
        """A row for each plot; and for each response, its own rows and their plots.

        Under delays, the responses of a plot take the term at different times, and share nothing.
        """
        if (apart := bool(term.link and term.link.delays)) not in self._layouts:
            keys = self.sites.plot_keys
            plot = pd.factorize(
                np.where(np.isnan(keys) | apart, -0.5 - np.arange(len(keys)), keys)
            )[0]
            rows = {q: (own, run_of(plot[own])) for q, (own, _) in self.sites.by_response.items()}
            self._layouts[apart] = self.sites[np.unique(plot, return_index=True)[1]], rows
        return self._layouts[apart]

    @cached_property
    def _within_plots(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """The pairs of rows that share a plot, and their responses."""
        i, j = pairs_alike(self.sites.plot_keys)
        return (i, j), (self.sites.responses[i], self.sites.responses[j])

    def _rows(self, term: Term) -> Locations:
        return self.sites if term.loadings is None else self._plots(term)[0]

    def correlations(self, covariance: Covariance) -> list[Array]:
        """Each term without its variance and its loadings."""
        shapes = [(term.shape, term.loadings is None) for term in covariance.terms]
        self._kept = {shape: matrix for shape, matrix in self._kept.items() if shape in shapes}
        found = []
        for term, shape in zip(covariance.terms, shapes, strict=True):
            if term.loadings and term.is_nugget:
                found.append(np.empty(0))
                continue
            if (matrix := self._kept.get(shape)) is None:
                rows = self._rows(term)
                self._kept[shape] = matrix = shape[0].correlation(rows, rows)
            found.append(matrix)
        return found

    def _add(self, total: Array, term: Term, coupling: Array, among_plots: Array) -> Array:
        if term.is_nugget:
            pairs, responses = self._within_plots
            total[pairs] += coupling[responses]
            return total
        for q, (rows, plots) in self._plots(term)[1].items():
            for r, (columns, others) in self._plots(term)[1].items():
                if scale := coupling[q, r]:
                    total[crossed(rows, columns)] += scale * among_plots[crossed(plots, others)]
        return total

    def total(self, covariance: Covariance, correlations: list[Array]) -> Array:
        """The sum of the terms."""
        pairs = list(zip(covariance.terms, correlations, strict=True))
        plain = (term.sill * matrix for term, matrix in pairs if term.loadings is None)
        if (total := next(plain, None)) is None:
            total = np.zeros((len(self.sites),) * 2)
        for part in plain:
            total += part
        for term, matrix in pairs:
            if term.loadings:
                self._add(total, term, term.sill * term.coupling(), matrix)
        return total

    def changes(
        self, covariance: Covariance, correlations: list[Array], names: Sequence[str]
    ) -> Iterator[Array | None]:
        """∂Σ for each name; ``None`` is the identity."""
        terms, owners = covariance.terms, [covariance.find(n) for n in names if n != NUGGET]
        shaping = [
            (k, own) for k, own in owners if own != "variance" and terms[k].response_of(own) is None
        ]
        of_shapes = [
            term.derivatives(
                self._rows(term), [own for j, own in shaping if j == k], correlations[k]
            )
            for k, term in enumerate(terms)
        ]
        for name in names:
            if name == NUGGET:
                yield None
                continue
            k, own = covariance.find(name)
            term, change = terms[k], next(of_shapes[k]) if (k, own) in shaping else correlations[k]
            if term.loadings:
                scale = 1.0 if term.response_of(own) is None else term.sill
                zeros = np.zeros((len(self.sites),) * 2)
                change = self._add(zeros, term, scale * term.coupling(own), change)
            yield change
