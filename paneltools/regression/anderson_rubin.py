"""Anderson and Rubin's test of one instrumented coefficient, and the exact set of values that it accepts."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from paneltools.core.errors import PanelError, check_between, check_level, warn
from paneltools.core.frozen import Reported
from paneltools.core.inference import wald_test
from paneltools.regression.covariance import sandwich
from paneltools.regression.equation import EXACT_FIT
from paneltools.regression.fitted import Fitted
from paneltools.regression.least_squares import solve
from paneltools.report.numbers import format_set
from paneltools.report.tables import Summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AndersonRubin(Reported):
    """A test and a confidence set that hold however weak the instruments are.

    Attributes
    ----------
    term, null : str, float
        The instrumented regressor, and its coefficient under the hypothesis.
    stat, df, pvalue : float, int, float
        The instruments' Wald statistic, their number, and the p-value of stat / df under F.
    intervals : tuple of (lower, upper)
        The set, ascending. An end may be infinite, and there may be no interval at all.
    level : float
        Its coverage.
    warnings : tuple of str
        The doubts that were issued.
    """

    term: str
    null: float
    stat: float
    df: int
    pvalue: float
    intervals: tuple[tuple[float, float], ...]
    level: float
    warnings: tuple[str, ...]

    def summary(self) -> Summary:
        """The test and the set, with `to_latex()`, `to_html()` and `to_markdown()`."""
        notes = [f"Warning: {doubt}" for doubt in self.warnings]
        if np.isinf(self.intervals).any():
            notes.append("The set is unbounded: the instruments are too weak to rule out large values.")
        facts = {
            "Null": f"{self.term} = {self.null:g}",
            "Test": f"Wald({self.df}) = {self.stat:.2f}, p = {self.pvalue:.3f}",
            f"{100 * self.level:g}% set": format_set(self.intervals),
        }
        return Summary(title="Anderson-Rubin test", facts=facts, tables=[], notes=notes)


@dataclass(frozen=True, eq=False)
class _ReducedForm:
    """The instruments' coefficients p(t), and their covariance V(t), for the outcome y - (estimate + unit t) x."""

    term: str
    estimate: float
    unit: float
    slopes: np.ndarray  # (power of t, instrument)
    covs: np.ndarray  # (power of t, instrument, instrument)
    df: int

    @classmethod
    def of(cls, fitted: Fitted) -> "_ReducedForm":
        solution, data, regressors = fitted.solution, fitted.solution.data, fitted.solution.instruments or []
        (endogenous,) = set(solution.regressors) - set(regressors)
        at = [at for at, column in enumerate(regressors) if column not in solution.regressors]
        estimate = float(solution.coefficients[solution.regressors.index(endogenous)])
        unit = float(np.sqrt(solution.resids @ solution.resids / data.gram[endogenous, endogenous]))
        y, x = (solve(data, column, regressors) for column in (solution.outcome, endogenous))
        mix = np.array([[1, -estimate], [0, -unit]])
        slopes, resids = mix @ [y.coefficients[at], x.coefficients[at]], mix @ [y.resids, x.resids]
        found = [
            sandwich(replace(y, resids=one), fitted.layout, fitted.dependence)
            for one in (resids[0], resids[0] + resids[1], resids[1])
        ]
        first, both, second = (matrix[np.ix_(at, at)] for matrix, _ in found)
        scale = np.sqrt(np.abs(first.diagonal()))
        covs = np.array([first, both - first - second, second]) / np.outer(scale, scale)
        return cls(data.names[endogenous], estimate, unit, slopes / scale, covs, found[0][1])

    def at(self, t: float) -> tuple[np.ndarray, np.ndarray]:
        return self.slopes[0] + t * self.slopes[1], self.covs[0] + t * (self.covs[1] + t * self.covs[2])

    def is_definite(self, t: float) -> bool:
        sizes = np.linalg.eigvalsh(self.at(t)[1])
        return bool(sizes[0] > 1e-11 * sizes[-1])

    def accepts(self, t: float, critical: float) -> bool:
        slopes, cov = self.at(t)
        return bool(np.linalg.eigvalsh(critical * cov - np.outer(slopes, slopes))[0] >= 0)

    def roots(self, critical: float) -> np.ndarray:
        """The real roots of det(critical V(t) - p(t) p(t)'), as eigenvalues of its companion matrices."""
        first, second = self.slopes
        cross = np.outer(first, second)
        products = np.array([np.outer(first, first), cross + cross.T, np.outer(second, second)])
        constant, linear, square = critical * self.covs - products
        one, zero = np.eye(len(first)), np.zeros_like(square)
        roots = scipy.linalg.eigvals(
            np.block([[zero, one], [-constant, -linear]]), scipy.linalg.block_diag(one, square)
        )
        return np.unique(roots[np.isfinite(roots) & (roots.imag == 0)].real)


def anderson_rubin(fitted: Fitted, null: float, level: float) -> AndersonRubin:
    check_between("null", null)
    check_level(level)
    if fitted.solution.is_exact:
        raise PanelError(f"{EXACT_FIT} There is nothing to test: check the outcome.")
    form = _ReducedForm.of(fitted)
    count, at_null = form.slopes.shape[1], (null - form.estimate) / form.unit
    if not form.is_definite(at_null):
        raise PanelError(
            f"The covariance of the {count} instruments' coefficients is not positive definite, as with too few "
            "clusters or with two cluster columns. Use fewer instruments, or one column with more clusters."
        )
    critical = count * special.fdtri(count, form.df, level)
    roots = form.roots(critical)
    reach = 1 + 2 * np.abs(roots).max(initial=0)
    probes = [(low + high) / 2 for low, high in itertools.pairwise([-reach, *roots, reach])]
    ends = [-np.inf, *(form.estimate + form.unit * roots).tolist(), np.inf]
    intervals = tuple(
        pair
        for pair, probe in zip(itertools.pairwise(ends), probes, strict=True)
        if form.accepts(probe, critical)
    )
    doubts = []
    if len(fitted.dependence.clusters) > 1 and not all(map(form.is_definite, [*probes, *roots])):
        doubts.append(
            "The two-way covariance is not positive definite at some values, which count as rejected. Compare the "
            "set under each cluster column alone."
        )
    if not intervals:
        doubts.append("Every value is rejected, so the instruments disagree: some of them may not be valid.")
    warn(*doubts)
    test = wald_test(*form.at(at_null), form.df)
    return AndersonRubin(
        term=form.term,
        null=float(null),
        stat=test.stat,
        df=count,
        pvalue=test.pvalue,
        intervals=intervals,
        level=level,
        warnings=tuple(doubts),
    )
