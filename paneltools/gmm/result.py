"""The result of one dynamic panel equation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from paneltools.core.combinations import respelt
from paneltools.core.errors import (
    PanelError,
    check_integer,
    check_level,
    unknown,
    warn,
    within_memory,
)
from paneltools.core.inference import HypothesisTest
from paneltools.core.spread import SpreadSource
from paneltools.gmm.advice import persistence_advice
from paneltools.gmm.common_factor import CommonFactorResult, common_factor
from paneltools.gmm.diagnostics import Fitted, SubsetTests, serial_correlation
from paneltools.gmm.dynamic_result import DynamicResult
from paneltools.gmm.engine import Moments, Problem
from paneltools.gmm.layout import lay_out
from paneltools.gmm.nonlinear import NonlinearSubsets
from paneltools.gmm.robustness import Robustness, robustness
from paneltools.gmm.underid import underid
from paneltools.gmm.weak_iv import WeakIvSets, checked_grid, weak_iv
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GmmResult(DynamicResult):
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
    _periods_per_entity: tuple[int, float, int]
    _ar_tests: list[HypothesisTest]
    _fitted: Fitted
    _subsets: SubsetTests | NonlinearSubsets

    def ar(self, order: int) -> HypothesisTest:
        """Arellano and Bond's (1991) z test of serial correlation of this order in the differenced errors.

        Order 1 is expected to reject, and order 2 not to. It is NaN if no residuals lie `order` periods apart.
        """
        check_integer("order", order, 1)
        if order <= len(self._ar_tests):
            return self._ar_tests[order - 1]
        problem, at = self._problem()
        return serial_correlation(problem, self._fitted, [order])[at][0]

    def _problem(self) -> tuple[Problem, int]:
        """The linear moments, laid out again from the data, and this equation's place among them."""
        source, spec = self._source, self.spec
        panel = spec._spread(source.data, self._model) if isinstance(source, SpreadSource) else source.panel()
        problem, at = Moments(lay_out(self._model, panel, spec._scope)).problem_of(self._equation)
        if isinstance(source, SpreadSource) and not self._subsets.is_of(problem):
            raise PanelError("The files of this Dask DataFrame have changed since the fit. Fit it again.")
        return problem, at

    def _own_problem(self) -> Problem:
        problem, at = self._problem()
        return Problem(problem.moments, [problem.equations[at]])

    @cached_property
    def underid(self) -> pd.DataFrame:
        """Tests of the null that the instruments do not identify the coefficients, so a small p-value is good.

        The row "all" is Kleibergen and Paap's (2006) test of the whole equation. Each regressor that is not its
        own instrument has a row too (Sanderson and Windmeijer 2016): Hansen's J with that regressor as y and the
        others as X. The columns are stat, df and pvalue, as in Stata's ``underid, kp sw``. Only the linear
        moments count.

        Examples
        --------
        >>> fit = pt.dpgmm("ik ~ L(ik) + cfk | gmm(ik + cfk, 2:3)", pt.datasets.investment_panel(firms=300))
        >>> list(fit.underid.index)
        ['all', 'L1.ik', 'cfk']
        """
        problem = self._own_problem()
        with problem.sample.threads():
            return underid(problem)

    def weak_iv(self, term: str, grid: ArrayLike | None = None, level: float = 0.95) -> WeakIvSets:
        """Confidence sets for one coefficient that hold however weak the instruments are for it.

        At each value, q(b) = m(b)' S(b)^-1 m(b) is minimised over the other coefficients, where m sums the
        entities' moments and S their outer products. S (Stock and Wright 2000, Econometrica 68, 1055-1096) is
        that minimum. K (Kleibergen 2005, Econometrica 73, 1103-1123) is the part of it along q's slope, and
        needs the other coefficients to be well identified.

        Parameters
        ----------
        term : str
            The coefficient, such as ``"L1.y"``.
        grid : array_like, optional
            The values to test. By default 201, over the estimate plus and minus 10 standard errors.
        level : float
            The sets' coverage.

        Returns
        -------
        WeakIvSets
            With `intervals`, `table` and `plot()`.

        Examples
        --------
        >>> fit = pt.dpgmm("ik ~ L(ik) + ds", pt.datasets.investment_panel(firms=300), collapse=True)
        >>> sets = fit.weak_iv("L1.ik", grid=np.linspace(0, 0.8, 17))
        >>> (lower, upper), = sets.intervals["k"]
        >>> bool(lower < fit.params["L1.ik"] < upper)
        True
        """
        names = self.params.index.tolist()
        if not isinstance(term, str):
            raise PanelError(f"weak_iv takes the name of one coefficient, such as {names[0]!r}.")
        if term not in names and (term := respelt(term, names).strip()) not in names:
            raise unknown("coefficient", term, names)
        check_level(level)
        values, problem = checked_grid(grid, self.params[term], self.std_errors[term]), self._own_problem()
        with problem.sample.threads():
            sets = within_memory(lambda: weak_iv(self, problem, term, values, level))
        warn(*sets.warnings)
        return sets

    def common_factor(self) -> CommonFactorResult:
        """The static equation y = x'b + effect + v with AR(1) errors v, of which this is the dynamic form.

        The model must be ``y ~ L(y) + L(x, 0:1) + ...``. Its slopes are then rho on y's lag, b on x and
        -rho b on x's lag, and minimum distance gives b, rho and the `test` of these restrictions (Blundell and
        Bond 2000, Econometric Reviews 19, 321-340). It warns unless the row "all" of `underid` rejects at 5%.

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

        Ahn and Schmidt's moments have the row "nonlinear". A group without which the model is not identified
        has no row.
        """
        return self._subsets.table(self.hansen)

    def robustness(self, depths: Sequence[int] | None = None) -> Robustness:
        """Refit with fewer instruments, beside pooled OLS and the within estimator.

        Each gmm group is cut to its nearest `depths` lags (by default all, 4, 2 and 1), in full and
        collapsed (Roodman 2009). OLS overstates the lagged dependent variable's coefficient and the within
        estimator understates it, so a credible estimate lies between them (Bond 2002). Each set's
        strength is the p-value of the row "all" of its `underid`.

        Examples
        --------
        >>> fit = pt.dpgmm("ik ~ L(ik) + ds", pt.datasets.investment_panel(firms=300))
        >>> list(fit.robustness(depths=[2]).to_frame().index)
        ['As fitted', 'Collapsed', '2 lags', '2 lags, collapsed', 'Pooled OLS', 'Within']
        """
        terms = [name for name in self.params.index if name not in self._automatic]
        return robustness(self, self._model.groups, self._source, terms, list(self._own_lags())[:1], depths)

    def _title(self) -> str:
        return self._model.title()

    def _description(self) -> dict[str, Any]:
        return {"Dependent variable": self._dependent(), **self._model.description(), **self._shape()}

    def _shape(self) -> dict[str, str]:
        return {"Periods per entity": "min {}, mean {:.1f}, max {}".format(*self._periods_per_entity)}

    def _statistics(self) -> dict[str, Any]:
        clusters = {} if self._model.cluster is None else {"Clusters": self._setup.nclusters}
        tests = {"Hansen": self.hansen, "Sargan": self.sargan, "AR(1)": self.ar(1), "AR(2)": self.ar(2)}
        return {**super()._statistics(), **clusters, "Instruments": self.ninstruments, **tests}

    def _notes(self) -> list[str]:
        if not (lags := self._own_lags()) or len(self._model.equations) > 1:
            return []
        names, params = list(lags), self.params
        se = np.sqrt(np.abs(self.cov.loc[names, names].to_numpy().sum()))
        return persistence_advice({order: params[name] for name, order in lags.items()}, se, names[0])

    def _tables(self) -> list[Table]:
        subsets = self.diff_hansen
        if subsets.empty:
            return super()._tables()
        cells = format_frame(subsets, {"stat": 2, "pvalue": 3}).set_axis(["chi2", "df", "p-value"], axis=1)
        cells.index = [label if len(label) <= 60 else label[:56] + " ..." for label in cells.index]
        return [*super()._tables(), Table(cells, title="Difference-in-Hansen tests of instrument groups")]
