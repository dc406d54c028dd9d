"""Effects along event time or horizons: their bands, their joint tests and their plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_flags, check_integer, listing
from paneltools.core.inference import (
    HypothesisTest,
    critical_value,
    interval_frame,
    simultaneous_critical_value,
    wald_test,
)
from paneltools.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Path:
    """Estimates by period. One that is fixed by construction, such as the reference, has no variance."""

    index: pd.Index
    estimates: np.ndarray
    cov: np.ndarray
    df: np.ndarray  # of each period's t statistic

    def bands(self, level: float = 0.95, simultaneous: bool = False, seed: int = 0) -> pd.DataFrame:
        check_flags(simultaneous=simultaneous)
        check_integer("seed", seed, 0)
        critical = np.array([critical_value(level, df) for df in self.df])
        if simultaneous:
            critical[:] = simultaneous_critical_value(self.cov, level, self.df.min(), seed)
        return interval_frame(self.estimates, np.sqrt(self.cov.diagonal()), self.index, critical)

    def test(self, chosen: np.ndarray) -> HypothesisTest:
        """The chi-squared test that the chosen (period,) estimates are all zero."""
        chosen = chosen & (self.cov.diagonal() > 0)
        return wald_test(self.estimates[chosen], self.cov[np.ix_(chosen, chosen)])

    @property
    def pretrend(self) -> HypothesisTest:
        return self.test(self.index < 0)

    def doubts(self) -> list[str]:
        leads = np.count_nonzero(self.cov.diagonal()[self.index < 0])
        if self.pretrend.df >= leads:
            return []
        return [
            f"The covariance of the {leads} effects before period 0 has rank {self.pretrend.df}, so the pre-trend "
            "test is unreliable. Test fewer periods."
        ]


def merged_doubts(by_period: Mapping[int, Sequence[str]], kind: str) -> list[str]:
    """Each of several regressions' doubts once, with the horizons or event times that it concerns."""
    periods: dict[str, list[int]] = {}
    for period, doubts in by_period.items():
        for doubt in doubts:
            periods.setdefault(doubt, []).append(period)
    return [
        doubt if len(where) == len(by_period) else f"At {kind} {listing(where)}: {doubt}"
        for doubt, where in periods.items()
    ]


def draw_paths(
    ax: "Axes", own: pd.DataFrame, label: str, compare: Any, *, bars: bool, **options: Any
) -> None:
    """One result's bands, and those of the results or frames that it is compared with."""
    if not isinstance(compare, Mapping | None):
        raise PanelError('compare takes a dict of labels and results, as in compare={"Imputation": other}.')
    paths = {label: own}
    for name, other in (compare or {}).items():
        if name in paths:
            raise PanelError(f"Two series are labelled {name!r}. Give this one another with label=.")
        paths[name] = other.bands(**options) if callable(getattr(other, "bands", None)) else other
        if not isinstance(paths[name], pd.DataFrame) or "estimate" not in paths[name]:
            raise PanelError(
                f"Cannot overlay {name!r}, a {type(other).__name__}. Give an event study, a local projection, or "
                "a frame by period with the column estimate, such as fit.irf().path(impulse, response)."
            )
    handles = plots.draw_estimates(ax, paths, bars=bars)
    if len(paths) > 1:
        plots.add_legend(ax.figure, handles)  # type: ignore[arg-type]
    kind = "simultaneous" if options["simultaneous"] else "pointwise"
    plots.add_note(ax, f"{100 * options['level']:g}% {kind} {'intervals' if bars else 'bands'}.")
