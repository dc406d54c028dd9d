"""A fitted production function, and the productivity and markups that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_flags, display_names, overlaid, unknown, warn
from paneltools.core.frozen import Frozen
from paneltools.core.histories import Histories
from paneltools.core.inference import HypothesisTest, critical_value, interval_frame, wald_test
from paneltools.core.panel import Panel
from paneltools.core.result import BY_ROW, Result
from paneltools.core.rows import on_index
from paneltools.production.figures import density, plot_densities
from paneltools.production.levels import positive, size_doubts
from paneltools.production.sample import Model, find_input, parse_inputs
from paneltools.production.second_stage import Solutions
from paneltools.report.numbers import format_frame
from paneltools.report.plots import Size
from paneltools.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METHODS = {
    "acf": "Ackerberg-Caves-Frazer",
    "op": "Olley-Pakes",
    "lp": "Levinsohn-Petrin",
    "wooldridge": "Wooldridge",
    "gnr": "Gandhi-Navarro-Rivers",
}


@dataclass(frozen=True)
class LawOfMotion(Frozen):
    """Productivity's AR(1) slope `rho` and `intercept`; `sigma` is the innovation's sd under the polynomial law.

    `effects` has a row for each other column of the law, with estimate, se, lower and upper. `rho` holds those
    columns fixed, and `intercept` is at their means.
    """

    rho: float
    sigma: float
    intercept: float
    effects: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False, repr=False)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProductionResult(Result):
    """A fitted production function. `params` holds each input's mean elasticity, then the controls' coefficients.

    Attributes
    ----------
    productivity, resids : Series
        Log productivity omega and the noise eps, on the data's index.
    tfp : Series
        y - f(x): those two and the controls' part, such as the period effects. Use it for aggregate growth.
    elasticities : DataFrame
        Each row's output elasticities, a column an input.
    law : LawOfMotion
        `rho`, `sigma`, `intercept`, and the `effects` of the terms in `law`.
    hansen : HypothesisTest
        With `instruments` and without `exit`, the test of the overidentifying restrictions.
    survival : Series
        With `exit`, each row's probability of staying to the next period.
    solutions : DataFrame
        A row for each root or minimum found: the mean elasticities, autocorrelation, criterion, exact,
        admissible, chosen and reason.
    npairs : int
        The pairs of consecutive periods, which the second stage uses.
    draws : DataFrame
        `params` in each bootstrap draw that worked.
    """

    productivity: pd.Series = field(metadata=BY_ROW)
    tfp: pd.Series = field(metadata=BY_ROW)
    elasticities: pd.DataFrame = field(metadata=BY_ROW)
    law: LawOfMotion
    survival: pd.Series = field(metadata=BY_ROW)
    solutions: pd.DataFrame
    npairs: int
    draws: pd.DataFrame
    hansen: HypothesisTest = field(default_factory=lambda: HypothesisTest(np.nan, 0, np.nan))
    _model: Model
    _sample: Histories = field(metadata=BY_ROW)
    _solutions: Solutions
    _corrects_exit: bool
    _coefs: pd.Series  # of the technology, where it has a parametric form
    _coef_errors: np.ndarray = field(default_factory=lambda: np.empty(0))
    _stacks: ClassVar = (
        "resids",
        "productivity",
        "tfp",
        "elasticities",
        "markups",
    )  # over groups and windows

    @property
    def returns_to_scale(self) -> float:
        """The sum of the mean elasticities."""
        return float(self.params[self._model.inputs].sum())

    @property
    def constant_returns(self) -> HypothesisTest:
        """The Wald test that `returns_to_scale` is 1. It needs standard errors."""
        inputs = self._model.inputs
        return wald_test([self.returns_to_scale - 1], [[self.cov.loc[inputs, inputs].to_numpy().sum()]])

    def translog(self, level: float = 0.95) -> pd.DataFrame:
        """The translog's coefficients on the logs, their squares (not halved) and their products.

        The columns are estimate, se, lower and upper.
        """
        if self.spec.form != "translog":
            raise PanelError('Only a fit with form="translog" has these coefficients. See params instead.')
        errors = self._coef_errors if len(self._coef_errors) else np.nan * self._coefs
        return interval_frame(self._coefs, errors, self._coefs.index, critical_value(level))

    def markups(self, input: str, share: str | pd.Series, correct: bool = True) -> pd.Series:
        """Price over marginal cost: an input's elasticity over its share of revenue, on the data's index.

        Parameters
        ----------
        input : str
            An input that firms adjust freely.
        share : str or Series
            Its cost over the value of the fitted output (revenue or value added), in levels: a column of the
            data as it was fitted, a term such as ``"I(wages / sales)"``, or a Series on the data's index.
        correct : bool
            Multiply the share by exp(eps), which takes out the noise that the firm did not foresee.

        References
        ----------
        De Loecker and Warzynski (2012), "Markups and Firm-Level Export Status", American Economic Review 102,
        2437-2471.

        Examples
        --------
        >>> data = pt.datasets.production_panel(firms=500, design=2)
        >>> fit = pt.prodfn("y ~ l + k", data, state="k", proxy="m", method="lp", bootstrap=0)
        >>> print(f"{fit.markups('l', share='wage_share').median():.1f}")
        1.0
        """
        sample = self._sample
        at = self._free_input(input)
        shares = sample.on_index(self._shares(share, sample.panel, sample.rows), "share").to_numpy()
        return _markups(self.elasticities.iloc[:, at], shares, self.resids, correct)

    def _stacked_markups(
        self, stack: Any, panel: Panel, input: str, share: str | pd.Series, correct: bool
    ) -> pd.Series:
        """`markups` on a whole `panel`, whose rows have their elasticities and noise from a `stack` of fits."""
        elasticity = stack.elasticities.iloc[:, self._free_input(input)]
        rows = np.flatnonzero(elasticity.notna())
        shares = on_index(panel.index, self._shares(share, panel, rows), rows, "share").to_numpy()
        return _markups(elasticity, shares, stack.resids, correct)

    def _free_input(self, input: str) -> int:
        at = find_input(input, parse_inputs(self.spec.formula)[1]) if isinstance(input, str) else None
        if at is None:
            raise unknown("input", input, self._model.inputs)
        if at in self._model.state:
            warn(f"{input!r} is a state input. Its markup also holds the wedge of its adjustment costs.")
        return at

    def _shares(self, share: str | pd.Series, panel: Panel, rows: np.ndarray) -> np.ndarray:
        shares = positive("share", share, panel, rows, self.spec._scope)
        if (median := np.nanmedian(shares)) > 1.5:
            warn(f"The median share is {median:.3g}. If it is in percent, divide it by 100.")
        return shares

    def decomposition(self, size: str | pd.Series | None = None) -> pd.DataFrame:
        """Olley and Pakes' split of aggregate log productivity, a row a period.

        `aggregate`, the size-weighted mean of omega, is the unweighted `mean` plus `covariance`, the sum of
        (share - mean share)(omega - mean), which is large where productive firms are large. `nentities` counts
        the firms. `size` is in levels, given like the share of `markups`; by default it is output.

        Examples
        --------
        >>> data = pt.datasets.production_panel(firms=300, design="exit")
        >>> fit = pt.prodfn("y ~ l + k", data, state="k", proxy="i", method="op", bootstrap=0)
        >>> fit.decomposition().columns.tolist()
        ['aggregate', 'mean', 'covariance', 'nentities']
        """
        sample, omega = self._sample, self.productivity.to_numpy()
        omega = omega if sample.is_draw else omega[sample.rows]
        if size is None:
            sizes = np.exp(sample["output"])
        else:
            sizes = positive("size", size, sample.panel, sample.rows, self.spec._scope)
            warn(*size_doubts(sizes))
        codes, times = sample.panel.codes(str(sample.panel.time))
        rows = pd.DataFrame({"omega": omega, "size": sizes, "product": omega * sizes}, codes[sample.rows])
        periods = rows.dropna().groupby(level=0)
        aggregate, mean = periods["product"].sum() / periods["size"].sum(), periods["omega"].mean()
        parts = {
            "aggregate": aggregate,
            "mean": mean,
            "covariance": aggregate - mean,
            "nentities": periods.size(),
        }
        return pd.DataFrame(parts).set_axis(times[mean.index].rename(sample.panel.time))

    def plot(
        self,
        *,
        compare: Mapping[str, "ProductionResult"] | None = None,
        label: str | None = None,
        labels: Mapping[str, str] | None = None,
        figsize: Size = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The density of log productivity about its mean, since its level depends on the inputs' units.

        `compare` is {label: another fit} to overlay, and `label` names this one. `labels` may rename
        those, and the axis as "productivity".
        """
        fits = self._with(compare, label)
        curves = {name: density(fit.productivity - fit.productivity.mean()) for name, fit in fits.items()}
        what = display_names(labels)("productivity", "Log productivity, less its mean")
        return plot_densities(curves, what, labels, ax, figsize, legend=bool(compare or label))

    def plot_markups(
        self,
        input: str,
        share: str | pd.Series,
        correct: bool = True,
        *,
        compare: Mapping[str, "ProductionResult"] | None = None,
        label: str | None = None,
        labels: Mapping[str, str] | None = None,
        figsize: Size = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """The density of the positive `markups`, on a log scale. The options are `plot`'s; the axis is "markup"."""
        markups = {
            name: fit.markups(input, share, correct) for name, fit in self._with(compare, label).items()
        }
        curves = {name: density(np.log(values[values > 0])) for name, values in markups.items()}
        what = display_names(labels)("markup", "Markup (log scale)")
        return plot_densities(curves, what, labels, ax, figsize, legend=bool(compare or label), ratios=True)

    def _with(self, compare: Any, label: str | None) -> dict[str, "ProductionResult"]:
        return overlaid(self, compare, METHODS[self.spec.method] if label is None else label)

    def _title(self) -> str:
        return f"Production function: {METHODS[self.spec.method]}"

    def _dependent(self) -> str:
        return parse_inputs(self.spec.formula)[0].name

    def _description(self) -> dict[str, Any]:
        spec, model = self.spec, self._model
        form = (
            "polynomial"
            if spec.method == "gnr"
            else "translog"
            if spec.form == "translog"
            else "Cobb-Douglas"
        )
        lists = {
            "Controls": spec.controls,
            "In the law of motion": spec.law,
            "Added instruments": spec.instruments,
            "Solution nearest to": [f"{name} = {value:.3g}" for name, value in spec.near],
        }
        proxies = ", ".join(spec._proxies)
        if model.proxy_input is None:
            proxies += " (only the proxy: it has no coefficient)"
        return {
            "Output": self._dependent(),
            "Form": form,
            "State": ", ".join(model.inputs[at] for at in model.state),
            "Proxy": proxies,
            **{label: ", ".join(texts) for label, texts in lists.items() if texts},
            "Degrees": f"{spec.degree} in the first stage, {spec.law_degree} in the law of motion",
            "Standard errors": self._setup.errors or "none",
        }

    def _statistics(self) -> dict[str, Any]:
        return {
            **super()._statistics(),
            "Consecutive pairs": self.npairs,
            "Exit correction": self._corrects_exit,
            "Returns to scale": self.returns_to_scale,
            "Constant returns": self.constant_returns,
            "Productivity's rho": self.law.rho,
            "Innovation's sigma": self.law.sigma,
            **({"Hansen": self.hansen} if self.spec.instruments else {}),
        }

    def _nuisance(self) -> list[Any]:
        labels = self.params.index
        return [name for name in self._model.dummies if name in labels]

    def _tables(self) -> list[Table]:
        tables, solutions = super()._tables(), self.solutions
        if self.spec.form == "translog":
            tables.append(_interval_table(self.translog(), "Translog coefficients"))
        if len(effects := self.law.effects.drop(index=self._model.law_periods)):
            tables.append(_interval_table(effects, "Effects on productivity, in its law of motion"))
        if len(solutions) > 1:
            shown = solutions.drop(columns=["exact", "admissible"])
            if self._model.has_roots:
                shown = shown.drop(columns="criterion")
            tables.append(Table(format_frame(shown), title="Roots" if self._model.has_roots else "Minima"))
        return tables

    def _notes(self) -> list[str]:
        notes = []
        if self._model.technology_degree > 1:
            notes.append("The inputs' estimates are their mean elasticities.")
        if self.spec.exit:
            notes.append(
                "Productivity's rho and sigma describe the survivors; they are not corrected for exit."
            )
        if self.spec.exit and self.spec.instruments:
            notes.append("Hansen's test is not available with exit.")
        if self.spec.time_effects:
            notes.append("The model has period dummies, which are not shown.")
        if self._nuisance() and self.spec.controls:
            notes.append("The coefficients of the controls' categories are in params.")
        return notes


def _markups(elasticity: pd.Series, shares: np.ndarray, resids: pd.Series, correct: bool) -> pd.Series:
    check_flags(correct=correct)
    markups = elasticity / (shares * (np.exp(resids.to_numpy()) if correct else 1.0))
    if negative := int((markups <= 0).sum()):
        warn(
            f"The elasticity of {elasticity.name!r}, and so the markup, is not positive in {negative:,} rows."
        )
    return markups.rename("markup")


def _interval_table(frame: pd.DataFrame, title: str) -> Table:
    cells = format_frame(frame).set_axis(["Estimate", "Std. error", "Lower 95%", "Upper 95%"], axis=1)
    return Table(cells, title=title)
