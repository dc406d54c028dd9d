"""Confidence sets for one coefficient that hold however weak its instruments are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from paneltools.core.errors import PanelError, display_names
from paneltools.core.frozen import Reported
from paneltools.gmm.descent import ROUNDING
from paneltools.gmm.engine import Problem
from paneltools.gmm.updated import Criterion
from paneltools.report import plots
from paneltools.report.numbers import format_number, format_set
from paneltools.report.tables import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS, HALF_WIDTH = 201, 10  # of the default grid; the width is in standard errors
MAX_POINTS = 100_000
FEW_POINTS = 10  # a grid of fewer says little about the values between them
JUMP = 1e-3  # a change in S that its slopes do not explain

Intervals = list[tuple[float, float]]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WeakIvSets(Reported):
    """The values of one coefficient that the S and K tests accept.

    Attributes
    ----------
    term, estimate, level : str, float, float
        The regressor, its coefficient in the fit, and the sets' coverage.
    table : DataFrame
        A row for each value of the grid, with s, s_pvalue, k and k_pvalue.
    intervals : dict
        "s" and "k", each a list of (lower, upper). An infinite end means that the grid's edge is accepted.
    df : int
        The degrees of freedom of S. K has one.
    warnings : tuple of str
        The doubts that were issued.
    """

    term: str
    estimate: float
    level: float
    table: pd.DataFrame
    df: int
    warnings: tuple[str, ...]
    _sets: dict[str, Intervals]
    _wald: tuple[float, float]
    _notes: tuple[str, ...]

    @property
    def intervals(self) -> dict[str, Intervals]:
        return {test: list(pieces) for test, pieces in self._sets.items()}

    def summary(self) -> Summary:
        """The sets beside the fit's own interval, with `to_latex()`, `to_html()` and `to_markdown()`."""
        share, grid = f"{100 * self.level:g}%", self.table.index
        facts = {
            "Estimate": format_number(self.estimate),
            f"Wald, {share}": format_set([self._wald]),
            f"S (Stock and Wright), {share}": format_set(self._sets["s"]),
            f"K (Kleibergen), {share}": format_set(self._sets["k"]),
            "Values tried": f"{len(grid):,} from {format_set([(grid[0], grid[-1])])}",
        }
        notes = [*self._notes, *(f"Warning: {doubt}" for doubt in self.warnings)]
        title = f"Confidence sets for {self.term} that allow for weak instruments"
        return Summary(title=title, facts=facts, tables=[], notes=notes)

    def plot(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        figsize: plots.Size = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Both p-values over the grid. A set is where its curve lies above the line; Wald's interval is shaded."""
        name, table = display_names(labels)(self.term), self.table
        figure, ax = plots.single_axes(ax, figsize)
        curves = {test.upper(): table[f"{test}_pvalue"].to_frame("estimate") for test in self._sets}
        handles = plots.draw_estimates(ax, curves, zero_line=False)
        handles["Wald interval"] = ax.axvspan(*self._wald, color="0.92", linewidth=0, zorder=0)
        handles[f"p = {1 - self.level:.3g}"] = ax.axhline(1 - self.level, color="0.35", linewidth=0.7)
        ax.set_ylim(0, 1.02)
        plots.label_axes(ax, x=f"Coefficient of {name}", y="p-value")
        plots.add_legend(figure, handles)
        return figure


class _Tests(NamedTuple):
    s: float
    k: float
    converged: bool
    slope: float  # of S in the coefficient
    mix: np.ndarray


class _Profile:
    """S and K along one coefficient.

    The criterion may have several valleys in the others, and too high a one would reject a true value. So where
    S jumps between two values of the grid, each is tried again from the other's solution.
    """

    def __init__(self, criterion: Criterion, place: int, grid: np.ndarray) -> None:
        self.criterion, self.place, self.grid = criterion, place, grid
        self.found = {value: self._search(value) for value in grid}
        for before, value in [*pairwise(grid), *pairwise(grid[::-1])]:
            neighbour, own = self.found[before], self.found[value]
            if abs(own.s - neighbour.s - (value - before) * (own.slope + neighbour.slope) / 2) > JUMP:
                self._retry(value, neighbour)

    def __call__(self, value: float) -> _Tests:
        """For any value within the grid."""
        if value not in self.found:
            self.found[value], after = self._search(value), np.searchsorted(self.grid, value)
            for neighbour in self.grid[after - 1 : after + 1]:
                self._retry(value, self.found[neighbour])
        return self.found[value]

    def _retry(self, value: float, neighbour: _Tests) -> None:
        if (other := self._search(value, neighbour.mix)).s < self.found[value].s - ROUNDING:
            self.found[value] = other

    def _search(self, value: float, near: np.ndarray | None = None) -> _Tests:
        mix, converged = self.criterion.given(self.place, value, near)
        if (here := self.criterion.at(mix)) is None:
            raise PanelError(
                f"The weight is singular where the coefficient is {value:g}, so S and K have no value there. Give "
                "a grid without it, or use fewer instruments."
            )
        span = np.linalg.qr(here.jacobian @ self.criterion.tangents(mix))[0]
        slope = -2 * mix[0] * here.moments @ here.jacobian[:, self.place + 1]
        return _Tests(here.value, float(np.sum((here.moments @ span) ** 2)), converged, slope, mix)


def _accepted(excess: Callable[[float], float], grid: np.ndarray, tolerance: float) -> Intervals:
    """Where `excess` is not positive. Ends are refined between the points of the grid."""
    from scipy.optimize import brentq

    inside = np.array([excess(value) <= 0 for value in grid])
    ends = [brentq(excess, *grid[at : at + 2], xtol=tolerance) for at in np.flatnonzero(np.diff(inside))]
    if inside[0]:
        ends.insert(0, -np.inf)
    if inside[-1]:
        ends.append(np.inf)
    return list(zip(ends[::2], ends[1::2], strict=True))


def checked_grid(grid: Any, estimate: float, se: float) -> np.ndarray:
    if grid is None:
        if not se > 0:
            raise PanelError(
                "The fit has no standard error to size the grid by. Give grid=np.linspace(a, b, 201)."
            )
        return estimate + se * np.linspace(-HALF_WIDTH, HALF_WIDTH, POINTS)
    usage = "grid takes the values to test, such as np.linspace(0, 1.5, 151)"
    if isinstance(grid, tuple) and len(grid) in (2, 3):
        raise PanelError(f"{usage}, and not the ends of a range. To test only {grid!r}, give them as a list.")
    try:
        count = len(grid)
        values = np.asarray(grid, dtype=float) if count <= MAX_POINTS else np.empty(0)
    except (TypeError, ValueError):
        raise PanelError(f"{usage}, not {grid!r}.") from None
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise PanelError(f"{usage}: one list of 1 to {MAX_POINTS:,} finite numbers.")
    return np.unique(values)


def weak_iv(fit: Any, problem: Problem, term: str, grid: np.ndarray, level: float) -> WeakIvSets:
    """`problem` holds the linear moments of the equation of `fit`."""
    params, model, origin = fit.params, problem.sample.model, problem.first_step().coefs
    criterion = Criterion(problem, origin, problem.score_gram(origin)[0], "weak_iv")
    tests, df = _Profile(criterion, params.index.get_loc(term), grid), problem.rank - len(params) + 1
    s, k, converged = np.array([tests(value)[:3] for value in grid]).T
    columns = {"s": s, "s_pvalue": special.chdtrc(df, s), "k": k, "k_pvalue": special.chdtrc(1, k)}
    s_limit, k_limit = special.chdtri([df, 1], 1 - level)
    tolerance = 1e-7 * min(1.0, np.ptp(grid))
    sets = {
        "s": _accepted(lambda value: tests(value).s - s_limit, grid, tolerance),
        "k": _accepted(lambda value: tests(value).k - k_limit, grid, tolerance),
    }
    doubts = []
    if not sets["s"]:
        doubts.append(
            "S rejects every value of the grid. If the grid is fine and holds the estimate, the model is rejected: "
            "some instruments are not valid, and the K set means nothing."
        )
    if failed := np.count_nonzero(converged == 0):
        doubts.append(
            f"At {failed} values the search over the other coefficients did not converge, so S may be too large "
            "there. Look at fit.underid: other regressors may be weakly identified too."
        )
    if model.steps == "cue" and s.min() < fit.hansen.stat - JUMP:
        doubts.append(
            f"The fit is only a local minimum: its J is {fit.hansen.stat:.2f}, and S falls to {s.min():.2f} "
            f"where {term} is {grid[s.argmin()]:.4g}. Report these sets in place of its estimate."
        )
    is_spurious = (k <= k_limit) & (columns["s_pvalue"] < (1 - level) / 5)
    lower, upper = fit.conf_int(level).loc[term]
    return WeakIvSets(
        term=term,
        estimate=float(params[term]),
        level=level,
        table=pd.DataFrame(columns, pd.Index(grid, name=term)),
        df=df,
        warnings=tuple(doubts),
        _sets=sets,
        _wald=(float(lower), float(upper)),
        _notes=_notes(sets, len(grid), bool(is_spurious.any()), model.nonlinear),
    )


def _notes(
    sets: dict[str, Intervals], npoints: int, has_spurious: bool, is_nonlinear: bool
) -> tuple[str, ...]:
    notes = []
    if npoints < FEW_POINTS:
        notes.append(
            "With so few values tried, read their tests in .table and not the sets. For the sets, give "
            "grid=np.linspace(lower, upper, 201)."
        )
    if np.isinf([*sets["s"], *sets["k"]]).any():
        notes.append(
            "An infinite end means that the edge of the grid is accepted. A wider grid= may close it."
        )
    if sets["s"] and has_spurious:
        notes.append(
            "K accepts some values that S rejects by far. Discard them: S is flat or at a maximum there."
        )
    if is_nonlinear:
        notes.append("S and K use the linear moments only.")
    return tuple(notes)
