"""The result of a threshold VAR."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import warn
from paneltools.core.inference import HypothesisTest
from paneltools.core.parallel import replicate
from paneltools.core.result import BY_ROW, Result
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table
from paneltools.var.bands import Bands
from paneltools.var.crossing import Crossing, Starts
from paneltools.var.dynamics import Request
from paneltools.var.regimes import REGIMES, ThresholdSystem
from paneltools.var.threshold_search import Rows, Search


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ThresholdResult(Result):
    """A `threshold_var` fit. `params` is indexed by (regime, equation, term), with the threshold taken as known.

    Attributes
    ----------
    system : ThresholdSystem
        The coefficients, shocks and threshold alone.
    regimes : Series
        "low" or "high", on the data's index.
    """

    system: ThresholdSystem
    regimes: pd.Series = field(metadata=BY_ROW)
    _rows: Rows = field(metadata=BY_ROW)
    _regime_covs: list[np.ndarray]

    @property
    def threshold(self) -> float:
        """The largest value of the switching variable in the low regime."""
        return self.system.threshold

    @property
    def sigma(self) -> dict[str, pd.DataFrame]:
        """Each regime's covariance of the shocks."""
        return self.system.sigma

    def linearity_test(
        self, draws: int = 500, *, seed: int = 0, n_jobs: int | None = None, progress: bool | None = None
    ) -> HypothesisTest:
        """Test one regime against two, by the largest LM statistic over all candidate thresholds.

        With one regime the threshold is not identified, so the statistic is not chi-squared on its `df`
        restrictions. Its p-value comes from Hansen's (1996) bootstrap: the regressors stay fixed, and the
        linear VAR's residuals get random signs, which allows for heteroskedasticity.
        """
        search = Search(self._rows, self.spec.trim)
        stat = search.sup_lm(search.residuals)
        outcome = replicate(search.null_draw, draws, seed=seed, n_jobs=n_jobs, progress=progress)
        warn(*outcome.doubts("bootstrap draws"))
        pvalue = (1 + np.sum(np.array(outcome.values) >= stat)) / (1 + len(outcome.values))
        return HypothesisTest(stat, len(self.params) // 2, float(pvalue), "sup-LM")

    def simulate(self, periods: int, seed: int = 0, *, burn_in: int = 200) -> pd.DataFrame:
        """A simulated series from the estimates; after a panel, that of an entity with the mean effect."""
        return self.system.simulate(periods, seed, burn_in=burn_in)

    def irf(
        self,
        horizon: int = 10,
        *,
        regime: str | None = None,
        shock: str = "sd",
        cumulative: bool = False,
        feedback: bool = True,
        kind: str = "orthogonal",
        crossing: bool = False,
        size: float = 1.0,
        start: Mapping[str, Any] | None = None,
        paths: int = 10_000,
        bands: str | None = "montecarlo",
        draws: int = 1000,
        level: float = 0.95,
        simultaneous: bool = False,
        seed: int = 0,
    ) -> Any:
        """The responses within each regime, as if the system stayed in it; or those that may cross regimes.

        Returns `ResponseGroups` ("low" and "high", with `plot()` and `difference()`), or the `Responses` of
        `regime`. The other arguments are those of `VarResult.irf`, without bootstrap bands.

        Parameters
        ----------
        crossing : bool
            Simulate pairs of paths on the same normal shocks, one of them with the impulse, and average their
            difference. Each regime's result then starts from the rows in that regime. It has no bands.
        size : float
            The impulse in standard deviations. Across regimes, responses depend on its size and sign.
        start : dict, optional
            Instead of the data's rows, the last values of each variable, oldest first. It gives one `Responses`.
        paths : int
            How many pairs.

        References
        ----------
        Koop, Pesaran and Potter (1996), Journal of Econometrics 74, 119-147.
        """
        request = Request(horizon=horizon, shock=shock, cumulative=cumulative, feedback=feedback, kind=kind)
        simulation, options = (
            Crossing(crossing, size, start, paths),
            Bands(bands, draws, level, simultaneous, seed),
        )
        simulation.check(request, options, Bands("montecarlo"))
        if crossing:
            return self.system._crossing(
                request, simulation, regime, seed, self._starts() if start is None else None
            )
        return self.system._responses(request, options, regime, self._regime_covs)

    def _starts(self) -> Starts:
        """The rows whose past is known as far back as the delay, each with its entity's effect."""
        rows = self._rows
        low, high = np.c_[np.ones(len(rows.switch)), rows.lagged] @ self.system._arrays()[0].swapaxes(1, 2)
        residuals = rows.outcomes - np.where(rows.switch[:, None] > self.threshold, high, low)
        starts = Starts(rows.lagged, rows.switches, residuals - rows.demeaned(residuals))
        return starts.only(~np.isnan(rows.switches).any(axis=1))

    def _title(self) -> str:
        return "Threshold VAR with entity effects" if self.nentities else "Threshold VAR"

    def _description(self) -> dict[str, Any]:
        return {"Formula": self.spec.formula, "Lags": self.spec.lags, "Regime": self.system._rule()}

    def _statistics(self) -> dict[str, Any]:
        counts = super()._statistics() if self.nentities else {"Observations": self.nobs}
        return {
            **counts,
            "In the low regime": int((self.regimes == "low").sum()),
            "Threshold": self.threshold,
        }

    def _tables(self) -> list[Table]:
        tidy = self.tidy().rename_axis([None] * 3)
        tables = [self._coefficient_table(tidy.loc[name], title=f"{name.title()} regime") for name in REGIMES]
        return [*tables, Table(format_frame(pd.concat(self.sigma)), title="Covariance of the shocks")]
