"""The restricted wild cluster bootstrap. A draw is linear in its signs and in the null, so none is refitted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from paneltools.core.errors import PanelError, check_between, check_integer, check_level, check_size, warn
from paneltools.core.frozen import Reported
from paneltools.regression.covariance import CLUSTERED, count_parameters, scaled
from paneltools.regression.equation import EXACT_FIT, NOT_CONVERGED
from paneltools.regression.fitted import Fitted
from paneltools.regression.groups import Groups
from paneltools.regression.least_squares import inverse
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Summary, Table

MAX_CLUSTERS = 10_000
MAX_DRAWS = 10_000_000
_TAIL_DRAWS = 4  # beyond the critical value
_TIE = 1e-9  # the draws with one sign throughout repeat the data's own t
_BATCH = 1_000_000  # numbers in one batch of draws or of solves


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WildBootstrap(Reported):
    """A wild cluster bootstrap of one coefficient.

    Attributes
    ----------
    term, estimate, null : str, float, float
        The coefficient, its estimate and its value under the hypothesis.
    stat, pvalue : float
        The clustered t about `null`, and the share of draws with one at least as large.
    lower, upper, level : float
        The interval of values that are not rejected, and its coverage.
    draws : int
        The sign patterns used.
    warnings : tuple of str
        The doubts that were issued.
    """

    term: str
    estimate: float
    null: float
    stat: float
    pvalue: float
    lower: float
    upper: float
    level: float
    draws: int
    warnings: tuple[str, ...]
    _clusters: str

    def summary(self) -> Summary:
        """The test and the interval, with `to_latex()`, `to_html()` and `to_markdown()`."""
        row = {"Estimate": self.estimate, "t": self.stat, "p-value": self.pvalue}
        row |= {f"Lower {100 * self.level:g}%": self.lower, f"Upper {100 * self.level:g}%": self.upper}
        return Summary(
            title="Wild cluster bootstrap",
            facts={
                "Null": f"{self.term} = {self.null:g}",
                "Clusters": self._clusters,
                "Draws": f"{self.draws:,}",
            },
            tables=[Table(format_frame(pd.DataFrame(row, [self.term]), {"t": 2, "p-value": 4}))],
            notes=[f"Warning: {doubt}" for doubt in self.warnings],
        )


def wild_bootstrap(
    fitted: Fitted, term: str, null: float, draws: int, level: float, seed: int
) -> WildBootstrap:
    check_between("null", null)
    check_integer("draws", draws, 1, MAX_DRAWS)
    check_integer("seed", seed, 0)
    check_level(level)
    solution, (name, clusters) = fitted.solution, _clusters(fitted)
    at = solution.names.index(term)
    estimate, weights = float(solution.coefficients[at]), solution.loadings[at] @ solution.data.values
    spread = float(np.linalg.norm(clusters.sums(weights[None], solution.resids)))
    if spread <= 1e-8 * np.linalg.norm(weights * solution.resids):
        raise PanelError(
            f"{term} varies in one cluster only, so it has no clustered t. Cluster by a finer column."
        )
    # Under a null that lies `gap` spreads below the estimate, the residuals are parts[0] + gap * parts[1].
    parts = np.array([solution.resids, weights * spread / (weights @ weights)])
    moments = _draw_moments(fitted, clusters, weights / spread, parts, _signs(len(clusters), draws, seed))

    def pvalue(gap: float) -> float:
        changes, squares = (
            moments[0] + gap * moments[1],
            moments[2] + gap * (2 * moments[3] + gap * moments[4]),
        )
        return float(np.mean(changes**2 >= (gap * (1 - _TIE)) ** 2 * squares))

    count, nparams = len(clusters), count_parameters(len(solution.names), fitted.layout, fitted.dependence)
    variance, _ = scaled(np.array(spread**2), nparams, len(weights), fitted.dependence)
    lower, upper = (estimate - spread * _limit(pvalue, side, 1 - level) for side in (1, -1))
    doubts = []
    if np.isinf([lower, upper]).any():
        doubts.append(
            f"With {count} clusters and {moments.shape[1]:,} draws, no distant value is rejected at this level, so "
            'the interval is unbounded. Use a lower level, or the t interval under cov="jackknife".'
        )
    if draws < 2**count and draws < (enough := round(_TAIL_DRAWS / (1 - level))):
        doubts.append(
            f"The interval rests on the largest few of {draws:,} draws, and moves with the seed. Use at least "
            f"{enough:,} draws."
        )
    if (shares := clusters.sums(weights[None] ** 2)[0] / (weights @ weights)).max() > 0.75:
        doubts.append(
            f"One cluster holds {shares.max():.0%} of the variation in {term}, as when it alone is treated. The "
            "wild bootstrap is then unreliable, and mostly rejects too seldom."
        )
    warn(*doubts)
    return WildBootstrap(
        term=term,
        estimate=estimate,
        null=float(null),
        stat=float((estimate - null) / np.sqrt(variance)),
        pvalue=pvalue((estimate - null) / spread),
        lower=lower,
        upper=upper,
        level=level,
        draws=moments.shape[1],
        warnings=tuple(doubts),
        _clusters=f"{name} ({count:,})",
    )


def _clusters(fitted: Fitted) -> tuple[str, Groups]:
    if fitted.dependence.kind not in CLUSTERED or len(fitted.dependence.clusters) != 1:
        raise PanelError(
            'wild_bootstrap needs a fit with one cluster column. Refit it, as in cluster="state".'
        )
    ((name, clusters),) = fitted.dependence.clusters.items()
    if len(clusters) > MAX_CLUSTERS:
        raise PanelError(
            f"wild_bootstrap takes at most {MAX_CLUSTERS:,} clusters, and {name!r} has {len(clusters):,}. With so "
            "many, use the fit's own errors."
        )
    if fitted.solution.is_exact:
        raise PanelError(f"{EXACT_FIT} There is nothing to bootstrap: check the outcome.")
    return name, clusters


def _signs(count: int, draws: int, seed: int) -> Iterator[np.ndarray]:
    """Batches (draw, cluster) of 1 and -1."""
    rng, is_complete = np.random.default_rng(seed), 2**count <= draws
    total, step = min(draws, 2**count), _BATCH // count
    for start in range(0, total, step):
        numbers = np.arange(start, min(start + step, total))
        if is_complete:
            yield 1.0 - 2 * (numbers[:, None] >> np.arange(count) & 1)
        else:
            yield 1.0 - 2 * rng.integers(2, size=(len(numbers), count))


def _draw_moments(
    fitted: Fitted, clusters: Groups, weights: np.ndarray, parts: np.ndarray, batches: Iterator[np.ndarray]
) -> np.ndarray:
    """(5, draw): the coefficient's change under each of the two `parts`, and their cluster scores' three products.

    The coefficient is `weights` @ y. A cluster's score is its own share of that, less what the refit takes up.
    """
    own = clusters.sums(parts, weights)  # (part, cluster)
    sums, taken = _refit_factors(fitted, clusters, weights, parts)
    moments = []
    for signs in batches:
        first, second = (signs * own[at] - np.linalg.multi_dot([signs, sums[at], taken]) for at in range(2))
        pairs = (first, first), (first, second), (second, second)
        moments.append([*(own @ signs.T), *(np.einsum("dg,dg->d", *pair) for pair in pairs)])
    return np.concatenate(moments, axis=1)


def _refit_factors(
    fitted: Fitted, clusters: Groups, weights: np.ndarray, parts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """X'part (part, cluster, column) and (X'X)^- X'weights (column, cluster), each over one cluster's rows.

    X holds the regressors and the dummies. Effects that are nested in the clusters are left out of the results,
    since every part sums to zero in their levels.
    """
    solution, layout = fitted.solution, fitted.layout
    values, gram = solution.data.values, solution.data.gram[np.ix_(solution.regressors, solution.regressors)]
    sums = [np.array([clusters.sums(values, part)[solution.regressors].T for part in parts])]
    taken = [inverse(gram) @ clusters.sums(values, weights)[solution.regressors]]
    if all(effect.is_nested_in(clusters) for effect in layout.absorbed):
        return sums[0], taken[0]
    absorber, roots = layout.absorber(), 1.0 if layout.weights is None else np.sqrt(layout.weights)
    crossing = [at for at, effect in enumerate(absorber.effects) if not effect.is_nested_in(clusters)]
    width = sum(len(absorber.effects[at]) for at in crossing)
    check_size(6 * width * len(clusters), "The sums by cluster and level", "Use fewer clusters or effects.")

    def by_level(effect: Groups, column: np.ndarray) -> "scipy.sparse.csr_array":
        entries = effect.entries(column * roots), (clusters.codes, effect.codes)
        return scipy.sparse.csr_array(entries, (len(clusters), len(effect)))

    tables = [by_level(effect, weights) for effect in absorber.effects]
    squares, step = clusters.sums(weights[None] ** 2)[0], 1 + _BATCH // sum(map(len, absorber.effects))
    solved = []
    for start in range(0, len(clusters), step):
        batch = slice(start, start + step)
        found = absorber.solve([table[batch].toarray() for table in tables], squares[batch] + squares.mean())
        solved.append(np.hstack([found[at] for at in crossing]))
    if not absorber.converged:
        warn(NOT_CONVERGED)
    sums += [np.array([by_level(absorber.effects[at], part).toarray() for part in parts]) for at in crossing]
    return np.concatenate(sums, axis=2), np.vstack([*taken, np.vstack(solved).T])


def _limit(pvalue: Callable[[float], float], side: int, size: float) -> float:
    """The gap on one side at which the p-value first falls to `size`."""
    size += 1e-12  # 1 - 0.9 is below 0.1
    inner, outer = 0.0, 0.5 * side
    while pvalue(outer) > size:
        inner, outer = outer, 1.2 * outer
        if abs(outer) > 1e4:
            return side * np.inf
    for _ in range(40):
        middle = (inner + outer) / 2
        inner, outer = (middle, outer) if pvalue(middle) > size else (inner, middle)
    return inner
