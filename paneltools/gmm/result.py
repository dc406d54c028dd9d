"""The result of one dynamic panel equation."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_integer, listing, warn
from paneltools.core.inference import HypothesisTest, critical_value, interval_frame
from paneltools.core.result import BY_ROW, Result
from paneltools.core.snapshot import Snapshot
from paneltools.core.spread import SpreadSource
from paneltools.gmm.common_factor import CommonFactorResult, common_factor
from paneltools.gmm.diagnostics import Fitted, SubsetTests, serial_correlation
from paneltools.gmm.engine import Moments
from paneltools.gmm.layout import lay_out
from paneltools.gmm.model import Model
from paneltools.gmm.robustness import Robustness, robustness
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GmmResult(Result):
    """A `dpgmm` fit, or one equation of a panel VAR.

    `resids` are those of the transformed equation, or of the level equation in a system.

    Attributes
    ----------
    ninstruments : int
        The rank of the instrument set, with any constant and period dummies.
    hansen, sargan : HypothesisTest
        Tests of the overidentifying restrictions. Hansen's is always the two-step one; Sargan's assumes
        homoskedastic errors.
    """

    ninstruments: int
    hansen: HypothesisTest
    sargan: HypothesisTest
    _model: Model
    _equation: int
    _automatic: list[str]
    _periods_per_entity: tuple[int, float, int]
    _ar_tests: list[HypothesisTest]
    _fitted: Fitted
    _subsets: SubsetTests
    _source: Snapshot | SpreadSource = field(metadata=BY_ROW)

    def ar(self, order: int) -> HypothesisTest:
        """Arellano and Bond's (1991) z test of serial correlation of this order in the differenced errors.

        Order 1 is expected to reject, and order 2 not to. It is NaN if no residuals lie `order` periods apart.
        """
        check_integer("order", order, 1)
        if order <= len(self._ar_tests):
            return self._ar_tests[order - 1]
        source, spec = self._source, self.spec
        panel = spec._spread(source.data, self._model) if isinstance(source, SpreadSource) else source.panel()
        problem, at = Moments(lay_out(self._model, panel, spec._scope)).problem_of(self._equation)
        if isinstance(source, SpreadSource) and not self._subsets.is_of(problem):
            raise PanelError("The files of this Dask DataFrame have changed since the fit. Fit it again.")
        return serial_correlation(problem, self._fitted, [order])[at][0]

    def common_factor(self) -> CommonFactorResult:
        """The static equation y = x'b + effect + v with AR(1) errors v, of which this is the dynamic form.

        The model must be ``y ~ L(y) + L(x, 0:1) + ...``. Its slopes are then rho on y's lag, b on x and
        -rho b on x's lag, and minimum distance gives b, rho and the `test` of these restrictions (Blundell and
        Bond 2000, Econometric Reviews 19, 321-340).

        Examples
        --------
        >>> fit = pt.dpgmm("ik ~ L(ik) + L(ds, 0:1)", pt.datasets.investment_panel(firms=300))
        >>> list(fit.common_factor().params.index)
        ['ds', 'rho']
        """
        return common_factor(self, *self._model.equations[self._equation])

    @cached_property
    def diff_hansen(self) -> pd.DataFrame:
        """Difference-in-Hansen tests: a row for each instrument group as typed, and "levels" in a system.

        A group without which the model is not identified has no row.
        """
        return self._subsets.table(self.hansen)

    def _own_lags(self) -> list[str]:
        """The regressors that are lags of the dependent variable."""
        terms = self._model.equations[self._equation][1]
        lags = [term[0] for term in terms if self._model.is_own_lag(term, self._equation)]
        return [factor.name for factor in lags if factor.name in self.params.index]

    def _lag_families(self) -> dict[str, list[str]]:
        """Each other regressor, with the names of its own lags and leads in the model."""
        families = {
            name: name for name in self.params.index if name not in self._automatic + self._own_lags()
        }
        for term in self._model.equations[self._equation][1]:
            if len(term) == 1 and term[0].name in families:
                base = term[0].normal_form
                base = term[0] if base.lag == term[0].lag and base.code != term[0].code else base
                families[term[0].name] = base.lagged(-base.lag).name
        return {base: [name for name in families if families[name] == base] for base in families.values()}

    def long_run(self, level: float = 0.95) -> pd.DataFrame:
        """The effect of a lasting unit change in each regressor: sum of its coefficients / (1 - sum of y's).

        Returns a row a regressor (its lags are summed) with estimate, the delta-method se, lower and upper.

        Examples
        --------
        >>> fit = pt.dpgmm("ik ~ L(ik) + L(ds, 0:1)", pt.datasets.investment_panel(firms=300))
        >>> list(fit.long_run().index)
        ['ds']
        """
        params, families = self.params, self._lag_families()
        if tangled := self._model.tangled(self._equation):
            raise PanelError(
                f"{listing(tangled)} holds {self._dependent()} of another period but is not simply its lag, so "
                "the usual long run does not apply. Compute yours as a statistic of pt.bootstrap."
            )
        own = params.index.isin(self._own_lags())
        adjustment = 1 - params[own].sum()
        if adjustment <= 0:
            warn(f"The lags of {self._dependent()} sum to {1 - adjustment:.3f}, so no long run exists.")
        members = np.array([params.index.isin(names) for names in families.values()]).reshape(-1, len(own))
        effects = members @ params.to_numpy() / adjustment
        slopes = (members + np.outer(effects, own)) / adjustment
        se = np.sqrt(np.einsum("rk,rk->r", slopes @ self.cov.to_numpy(), slopes))
        return interval_frame(effects, se, pd.Index(list(families)), critical_value(level, self.df_resid))

    def robustness(self, depths: Sequence[int] | None = None) -> Robustness:
        """Refit with fewer instruments, beside pooled OLS and the within estimator.

        Each gmm group is cut to its nearest `depths` lags (by default all, 4, 2 and 1), in full and
        collapsed (Roodman 2009). OLS overstates the lagged dependent variable's coefficient and the within
        estimator understates it, so a credible estimate lies between them (Bond 2002).

        Examples
        --------
        >>> fit = pt.dpgmm("ik ~ L(ik) + ds", pt.datasets.investment_panel(firms=300))
        >>> list(fit.robustness(depths=[2]).to_frame().index)
        ['As fitted', 'Collapsed', '2 lags', '2 lags, collapsed', 'Pooled OLS', 'Within']
        """
        terms = [name for name in self.params.index if name not in self._automatic]
        return robustness(self, self._model.groups, self._source, terms, self._own_lags()[:1], depths)

    def _title(self) -> str:
        return self._model.title()

    def _dependent(self) -> str:
        return self._model.equations[self._equation][0].name

    def _description(self) -> dict[str, Any]:
        return {"Dependent variable": self._dependent(), **self._model.description(), **self._shape()}

    def _shape(self) -> dict[str, str]:
        return {"Periods per entity": "min {}, mean {:.1f}, max {}".format(*self._periods_per_entity)}

    def _statistics(self) -> dict[str, Any]:
        clusters = {} if self._model.cluster is None else {"Clusters": self._setup.nclusters}
        tests = {"Hansen": self.hansen, "Sargan": self.sargan, "AR(1)": self.ar(1), "AR(2)": self.ar(2)}
        return {**super()._statistics(), **clusters, "Instruments": self.ninstruments, **tests}

    def _nuisance(self) -> list[Any]:
        return [name for name in self._automatic if name != "Intercept"]

    def _tables(self) -> list[Table]:
        subsets = self.diff_hansen
        if subsets.empty:
            return super()._tables()
        cells = format_frame(subsets, {"stat": 2, "pvalue": 3}).set_axis(["chi2", "df", "p-value"], axis=1)
        cells.index = [label if len(label) <= 60 else label[:56] + " ..." for label in cells.index]
        return [*super()._tables(), Table(cells, title="Difference-in-Hansen tests of instrument groups")]
