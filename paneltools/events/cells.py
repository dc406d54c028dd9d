"""Least squares on a dummy for each cell, controls and effects, from sums by cell: no dummy is ever a column."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from paneltools.core.errors import check_size, listing
from paneltools.events.influence import (
    BATCH,
    Influence,
    dummies,
    effect_dummies,
    fit_levels,
    meat,
    scaled_rows,
    side_by_side,
)
from paneltools.regression.covariance import Covariance, Dependence, count_parameters, repaired, scaled
from paneltools.regression.equation import NOT_CONVERGED
from paneltools.regression.least_squares import Projected, inverse, project
from paneltools.regression.sample import Sample

# The dummies' cross-products are differences of long sums, and good to about this share of a cell's weight.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class CellFit:
    """The terms are the cells, then the controls. A term that was left out has zeros."""

    sample: Sample
    is_kept: np.ndarray  # (term,)
    is_identified: np.ndarray  # (term,): kept, and in no linear dependence with those left out
    coefficients: np.ndarray  # (term,)
    bread: np.ndarray  # (term, term)
    resids: np.ndarray  # (row,), in the outcome's units
    is_exact: bool
    doubts: list[str]
    sizes: np.ndarray  # (cell,): total weights
    links: Any  # sparse (level, cell): Z'W D
    scores: Any  # sparse (row, term and level): w u times the dummies, the projected controls and Z

    def influence(self, combine: np.ndarray) -> Influence:
        """Of `combine @ coefficients`."""
        loadings = self.bread @ combine.T
        on_cells = loadings[: len(self.sizes)]
        check_size(self.links.shape[0] * len(combine), "The effects' influences", "Keep fewer periods.")
        on_levels = fit_levels(self.sample, self.links @ -on_cells, self.sizes @ on_cells**2)
        return Influence(self.scores, np.vstack([loadings, on_levels]))

    def covariance(self, combine: np.ndarray, dependence: Dependence) -> Covariance:
        """Of `combine @ coefficients`, as `feols` would give it."""
        sample = self.sample
        nparams = count_parameters(int(self.is_kept.sum()), sample.layout, dependence)
        if dependence.kind == "classical":
            squares = self.resids @ (self.resids if sample.weights is None else self.resids * sample.weights)
            df = sample.nobs - nparams
            return Covariance(combine @ self.bread @ combine.T * squares / df, df, [])
        if len(dependence.clusters) < 2:
            return Covariance(
                *scaled(meat([self.influence(combine)], dependence), nparams, sample.nobs, dependence), []
            )
        each = np.eye(len(self.bread))[self.is_kept]  # a two-way covariance is repaired before it is averaged
        matrix, df = scaled(meat([self.influence(each)], dependence), nparams, sample.nobs, dependence)
        matrix, doubts = repaired(matrix, dependence)
        return Covariance(combine[:, self.is_kept] @ matrix @ combine[:, self.is_kept].T, df, doubts)


def fit_cells(
    sample: Sample, names: list[str], cells: np.ndarray, *, controls_first: bool = False
) -> CellFit:
    """cells: (row,), -1 outside any. Of collinear terms the later ones go: controls, unless `controls_first`."""
    variables, count = sample.variables, len(names)
    check_size(5 * count**2, f"The products of {count:,} event dummies", "Keep fewer periods or cohorts.")
    controls = variables.exogenous
    data = project(
        sample, [variables.model.outcome.name, *controls.names], [variables.outcome, *controls.columns]
    )
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
    roots, levels, members = np.sqrt(weights), effect_dummies(sample), dummies([cells], [count])
    sizes, links = members.T @ weights, scaled_rows(members, weights).T.tocsr() @ levels
    across = members.T @ (data.values * roots).T
    gram = np.block(
        [[_cell_products(sample, links, sizes), across[:, 1:]], [across[:, 1:].T, data.gram[1:, 1:]]]
    )
    kept, contrasts = _independent(data, names, gram, sizes, controls_first)
    sample.panel.learned.contrasts.update(contrasts)
    bread = np.zeros_like(gram)
    bread[np.ix_(kept, kept)] = inverse(gram[np.ix_(kept, kept)])

    coefficients, resids = np.zeros(len(gram)), data.values[0]  # the residuals are scaled as the data are
    for _ in range(2):  # the second step wins back the digits that the normal equations lose
        step = bread @ np.r_[members.T @ (resids * roots), data.values[1:] @ resids]
        fitted = (members @ step[:count])[None]
        sample.absorber.remove(fitted, sizes[None] @ step[:count] ** 2)
        coefficients, resids = (
            coefficients + step,
            resids - fitted[0] * roots - step[count:] @ data.values[1:],
        )
    is_kept = np.isin(np.arange(len(gram)), kept)
    return CellFit(
        sample=sample,
        is_kept=is_kept,
        is_identified=is_kept & ~np.isin(names + controls.names, list(contrasts)),
        coefficients=coefficients,
        bread=bread,
        resids=resids / roots,
        is_exact=bool(resids @ resids <= 1e-6 * data.floors[0]),
        doubts=_doubts(sample, np.array(controls.names)[~is_kept[count:]]),
        sizes=sizes,
        links=links.T,
        scores=scaled_rows(side_by_side(members, (data.values[1:] / roots).T, levels), resids * roots),
    )


def _doubts(sample: Sample, collinear: np.ndarray) -> list[str]:
    doubts = [] if sample.absorber.converged else [NOT_CONVERGED]
    if len(collinear):
        doubts.append(
            "These regressors are collinear with the effects or earlier terms, and were dropped: "
            f"{listing(collinear)}."
        )
    return doubts


def _cell_products(sample: Sample, links: Any, sizes: np.ndarray) -> np.ndarray:
    """D'W D - D'W Z (Z'W Z)^- Z'W D, a few cells at a time. `links` is D'W Z."""
    products, step = np.diag(sizes), max(8, BATCH // links.shape[1])
    for start in range(0, len(sizes), step):
        batch = slice(start, start + step)
        fitted = fit_levels(sample, links[batch].toarray().T, sizes[batch])
        products[start:, batch] -= links[start:] @ fitted
    return np.tril(products) + np.tril(products, -1).T


def _independent(
    data: Projected, names: list[str], gram: np.ndarray, sizes: np.ndarray, controls_first: bool
) -> tuple[list[int], dict[str, set[str]]]:
    """The terms that stay, and the contrasts among them, by the rules of any other regression."""
    terms = replace(
        data,
        names=names + data.names[1:],
        gram=gram,
        floors=np.r_[100 * ROUNDING * sizes, data.floors[1:]],
        noise=np.r_[np.zeros(len(names)), data.noise[1:]],
    )
    order = np.roll(np.arange(len(gram)), -len(names) if controls_first else 0).tolist()
    kept = replace(terms, noise=np.r_[ROUNDING * sizes, data.noise[1:]]).independent(order)
    return kept, terms.contrasts(kept, sorted(set(order) - set(kept)))
