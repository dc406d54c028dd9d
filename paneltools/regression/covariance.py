"""Classical, robust, clustered, jackknife and Driscoll-Kraay covariances, with fixest's small-sample factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paneltools.core.columns import crossed
from paneltools.core.errors import PanelError, listing
from paneltools.core.result import Setup
from paneltools.regression.absorb import Layout
from paneltools.regression.groups import Groups, Slopes
from paneltools.regression.jackknife import jackknife
from paneltools.regression.least_squares import Solution
from paneltools.regression.sample import Sample, Variables

FEW_CLUSTERS = 15  # of equal size; with fewer, a 5% test can reject about twice as often
CLUSTERED = ("cluster", "jackknife")


@dataclass(frozen=True, eq=False)
class Dependence:
    """Which rows' errors may be correlated. Driscoll-Kraay's one set of clusters is the periods."""

    kind: str
    clusters: dict[str, Groups]
    periods: np.ndarray | None = None  # (cluster,): the calendar number of each
    bandwidth: int = 0

    @classmethod
    def of(
        cls, kind: str, variables: Variables, rows: np.ndarray | slice, bandwidth: int | None = None
    ) -> "Dependence":
        panel = variables.panel
        if kind == "driscoll_kraay":
            times = panel.codes(str(panel.time))[0][rows]
            periods = panel.calendar.numbers[np.flatnonzero(np.bincount(times))]
            bandwidth = int(len(periods) ** 0.25) if bandwidth is None else bandwidth
            dependence = cls(kind, {str(panel.time): Groups.of(times)}, periods, bandwidth)
        else:
            dependence = cls(
                kind, {name: Groups.of(codes[rows]) for name, codes in variables.clusters.items()}
            )
        for name, groups in dependence.clusters.items():
            if len(groups) < 2:
                raise PanelError(
                    f"{name!r} has one value in the rows used, and these errors need at least two "
                    f'{dependence._unit}s. Cluster by another column, or use cov="robust".'
                )
        return dependence

    @property
    def _unit(self) -> str:
        return "cluster" if self.periods is None else "period"

    @property
    def nclusters(self) -> int:
        return min(map(len, self.clusters.values()), default=0)

    @cached_property
    def signed_groups(self) -> list[tuple[int, Groups]]:
        signed = [(1, groups) for groups in self.clusters.values()]
        if len(signed) == 2:
            signed.append((-1, Groups.of(crossed(*(groups.codes for _, groups in signed)))))
        return signed

    def meat(
        self, values: np.ndarray, resids: np.ndarray | None = None, loadings: np.ndarray | None = None
    ) -> np.ndarray:
        """The covariance of loadings @ (values * resids) summed over rows, with no small-sample factor.

        values: (column, row); resids: (row,); loadings: (estimate, column).
        """
        if not self.clusters:
            scores = values if loadings is None else loadings @ values
            scores = scores if resids is None else scores * resids
            return scores @ scores.T
        total: np.ndarray = np.zeros(())
        for sign, groups in self.signed_groups:
            is_one_each = len(groups) == values.shape[1] and resids is None and self.periods is None
            sums = values if is_one_each else groups.sums(values, resids)
            sums = sums if loadings is None else loadings @ sums
            total = total + sign * (sums @ sums.T + self.serial(sums))
        return total

    def serial(self, sums: np.ndarray) -> np.ndarray | float:
        """The products of different periods' sums, under Bartlett's weights on their calendar distance."""
        if self.periods is None:
            return 0.0
        products = np.zeros((len(sums), len(sums)))
        for step in range(1, min(self.bandwidth + 1, len(self.periods))):
            kernel = np.maximum(0, 1 - (self.periods[step:] - self.periods[:-step]) / (self.bandwidth + 1))
            products += (sums[:, step:] * kernel) @ sums[:, :-step].T
        return products + products.T

    def setup(self, effects: Sequence[str]) -> Setup:
        errors, count = self.kind, None
        if self.kind == "driscoll_kraay":
            errors = f"Driscoll-Kraay, bandwidth {self.bandwidth} ({self.nclusters:,} periods)"
        elif len(self.clusters) == 1:
            kind = "jackknife" if self.kind == "jackknife" else "clustered"
            errors, count = f"{kind} by {next(iter(self.clusters))}", self.nclusters
        elif self.clusters:
            errors = "clustered by " + " and ".join(
                f"{name} ({len(one):,})" for name, one in self.clusters.items()
            )
        return Setup(tuple(effects), errors, count)

    def doubts(self, remedy: str = "") -> list[str]:
        if self.kind == "jackknife":
            return []
        ending = f" {remedy}" if remedy and self.periods is None else ""
        doubts = []
        for name, groups in self.clusters.items():
            if len(groups) < FEW_CLUSTERS:
                count = f"fewer than {FEW_CLUSTERS} {self._unit}s"
            elif len(groups.codes) ** 2 < FEW_CLUSTERS * int(groups.sizes @ groups.sizes):
                count = f"{self._unit}s so unequal in size that they count as fewer than {FEW_CLUSTERS}"
            else:
                continue
            doubts.append(f"{name!r} has {count}, and errors from so few are often too small.{ending}")
        return doubts

    def lone_doubts(self, columns: Mapping[str, np.ndarray], rows: np.ndarray | slice) -> list[str]:
        """Name the columns that are zero outside one cluster: least squares makes their scores sum to zero."""
        lone: dict[str, list[str]] = {}
        for label, column in columns.items() if self.clusters else ():
            for name in self.confining(column[rows] != 0):
                lone.setdefault(name, []).append(label)
        return [self.lone_doubt(name, listing(labels)) for name, labels in lone.items()]

    def confining(self, active: np.ndarray) -> list[str]:
        """The cluster columns in which one cluster holds all the rows of a mask."""
        count = np.count_nonzero(active)
        return [
            name
            for name, groups in self.clusters.items()
            if 0 < count <= groups.sizes.max() and np.ptp(groups.codes[active]) == 0
        ]

    def lone_doubt(self, name: str, what: str) -> str:
        if self.periods is not None:
            return (
                f"Driscoll-Kraay errors are far too small for what varies in one period only, as period dummies "
                f"do: {what}. Cluster by entity instead."
            )
        return (
            f"Only one cluster of {name!r} is treated in {what}. Clustered errors miss that cluster's own "
            "noise, and can be far too small."
        )


@dataclass(frozen=True, eq=False)
class Covariance:
    matrix: np.ndarray
    df: int
    doubts: list[str]


def covariance(solution: Solution, sample: Sample, dependence: Dependence) -> Covariance:
    """The covariance of a regression's coefficients, and the degrees of freedom of its t statistics."""
    matrix, df = sandwich(solution, sample.layout, dependence)
    matrix, doubts = repaired(matrix, dependence)
    return Covariance(matrix, df, doubts)


def count_parameters(nregressors: int, layout: Layout, dependence: Dependence) -> int:
    """fixest's K, in which an effect that is nested in a cluster does not count. Slopes always do."""
    outer = list(dependence.clusters.values()) if dependence.kind in CLUSTERED else []
    nobs, count = layout.nobs, nregressors + bool(layout.effects)
    for effect in layout.absorbed:
        if isinstance(effect, Slopes):
            count += len(effect)
        elif not any(map(effect.is_nested_in, outer)):
            count += len(effect) - 1
    if nobs <= count:
        raise PanelError(
            f"The {nobs:,} rows used are too few for {count:,} coefficients and effects. Use more periods or "
            "entities, or a smaller model."
        )
    return count


def sandwich(solution: Solution, layout: Layout, dependence: Dependence) -> tuple[np.ndarray, int]:
    """The covariance before any repair, which is quadratic in the residuals, and the degrees of freedom."""
    resids, count = solution.resids, dependence.nclusters
    nobs, nparams = len(resids), count_parameters(len(solution.regressors), layout, dependence)
    if dependence.kind == "classical":
        return solution.bread * (resids @ resids) / (nobs - nparams), nobs - nparams
    if dependence.kind == "jackknife":
        ((name, clusters),) = dependence.clusters.items()
        return jackknife(solution, layout, clusters, name), count - 1
    used = solution.loadings.any(axis=0)
    span = slice(int(used.argmax()), None)  # the outcome comes first and has no score
    matrix = dependence.meat(solution.data.values[span], resids, solution.loadings[:, span])
    return scaled(matrix, nparams, nobs, dependence)


def scaled(matrix: np.ndarray, nparams: int, nobs: int, dependence: Dependence) -> tuple[np.ndarray, int]:
    """A robust, clustered or Driscoll-Kraay covariance times its small-sample factor, and the df of t."""
    if dependence.kind == "robust":
        return matrix * nobs / (nobs - nparams), nobs - nparams
    count = dependence.nclusters
    return matrix * count / (count - 1) * (nobs - 1) / (nobs - nparams), count - 1


def repaired(matrix: np.ndarray, dependence: Dependence) -> tuple[np.ndarray, list[str]]:
    """A two-way clustered covariance with its negative eigenvalues set to zero, and the doubt if it had any."""
    if len(dependence.clusters) < 2 or not len(matrix):
        return matrix, []
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1
    if np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > -1e-10:
        return matrix, []
    values, vectors = np.linalg.eigh(matrix)
    doubt = (
        "The two-way clustered covariance had negative eigenvalues, which were set to zero (Cameron, Gelbach "
        "and Miller 2011). Compare its errors with those of each cluster column alone."
    )
    return (vectors * np.maximum(values, 0)) @ vectors.T, [doubt]
