"""The marginal effect of a regressor that is interacted with others."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_between, display_names, listing, unknown
from paneltools.core.expression import Categories, factor_value
from paneltools.core.formula import Factor, Term, parse_factor
from paneltools.core.frozen import Reported
from paneltools.regression.sample import Sample
from paneltools.report import plots
from paneltools.report.escape import escape_plot
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEW_VALUES = 10


@dataclass(frozen=True, eq=False)
class Spread:
    """A variable in the rows used: its values (or 41 points across its range) and the share at each."""

    values: list[Any]
    shares: np.ndarray
    mean: float | None  # None for categories

    @classmethod
    def of(cls, value: np.ndarray | Categories, sample: Sample) -> "Spread":
        if isinstance(value, Categories):
            totals = np.bincount(value.codes[sample.rows], sample.weights)
            return cls(
                [value.levels[at] for at in np.flatnonzero(totals)], totals[totals > 0] / totals.sum(), None
            )
        used = value[sample.rows]
        points = np.unique(used[:1000])
        if len(points) > _FEW_VALUES or len(points := np.unique(used)) > _FEW_VALUES:
            points = np.linspace(used.min(), used.max(), 41)
        nearest = np.searchsorted((points[1:] + points[:-1]) / 2, used)
        totals = np.bincount(nearest, sample.weights, len(points))
        return cls(points.tolist(), totals / totals.sum(), float(np.average(used, weights=sample.weights)))


@dataclass(frozen=True, eq=False)
class Interactions:
    """What a result keeps of its regressors in order to differentiate the fitted equation."""

    terms: dict[str, Term]  # of every column, dropped ones included
    spreads: dict[Factor, Spread]

    @classmethod
    def of(cls, sample: Sample, scope: Mapping[str, Any]) -> "Interactions":
        parts = sample.variables.endogenous, sample.variables.exogenous
        terms = {name: term for part in parts for name, term in zip(part.names, part.terms, strict=True)}
        spreads = {}
        for factor in dict.fromkeys(factor for term in terms.values() if len(term) > 1 for factor in term):
            value = factor_value(factor, sample.panel, scope)
            if isinstance(value, Categories) or value.ndim == 1:
                spreads[factor] = Spread.of(value, sample)
        return cls(terms, spreads)

    def factor(self, text: str) -> Factor:
        """A factor by its name in the results or as typed; a category also by its bare column."""
        factors = {factor.label: factor for term in self.terms.values() for factor in term}
        factors |= {factor.name: factor for term in self.terms.values() for factor in term}
        if not isinstance(text, str):
            raise PanelError(f"Name one variable of the formula, not a {type(text).__name__}.")
        for name in (text, f"C({text})"):
            if name in factors:
                return factors[name]
        if (name := parse_factor(text).name) not in factors:
            raise unknown("regressor", text, factors)
        return factors[name]

    def slope(self, of: Term, at: Mapping[Factor, Any], estimated: Sequence[str]) -> np.ndarray:
        """Weights (estimated,) on the coefficients that give the slope in `of`, with the rest at their means."""
        holders = {name: term for name, term in self.terms.items() if set(of) <= set(term)}
        partners = {factor for term in holders.values() for factor in term} - set(of)
        label = ":".join(factor.name for factor in of)
        for factor in at:
            if factor not in partners:
                raise PanelError(
                    f"The formula does not interact {label} with {factor.name}. Add {label}:{factor.name}."
                )
        for factor in of if len(of) == 1 else ():
            _refuse_hidden(factor, [other for term in self.terms.values() for other in term])
        for factor in at:
            _refuse_hidden(factor, list(partners))
        weights = np.zeros(len(estimated))
        for name, term in holders.items():
            suffixes = _suffixes(name, term)
            parts = [self._part(f, suffix, at, f in of) for f, suffix in zip(term, suffixes, strict=True)]
            if name in estimated:
                weights[list(estimated).index(name)] = np.prod(parts)
            elif np.prod(parts) != 0:
                raise PanelError(
                    f"The marginal effect of {label} needs the coefficient of {name!r}, which was dropped as "
                    "collinear. Only differences are identified: read them from the interaction's coefficient."
                )
        return weights

    def _part(self, factor: Factor, suffix: str, at: Mapping[Factor, Any], is_varied: bool) -> float:
        """One factor's part in a column's derivative. `suffix` is the level in the column's name."""
        spread = self.spreads.get(factor)
        if is_varied and (not suffix or (spread and len(spread.values) == 2 and suffix.startswith("[T."))):
            return 1.0
        if spread is not None and spread.mean is not None:
            if factor in at:
                check_between(f"A value of {factor.name}", at[factor])
            return float(at.get(factor, spread.mean))
        if is_varied or spread is None or not re.fullmatch(r"\[(?![SHD]\.).*\]", suffix):
            raise PanelError(
                f"Marginal effects take numbers, dummies and categories coded against a base level, which "
                f"{factor.name}{suffix} is not. Combine its coefficients with wald()."
            )
        is_level = np.array([suffix in (f"[{level}]", f"[T.{level}]") for level in spread.values])
        if factor not in at:
            return float(spread.shares @ is_level)
        if at[factor] not in spread.values:
            raise unknown(f"level of {factor.name} named", at[factor], spread.values)
        return float(is_level[spread.values.index(at[factor])])


def _suffixes(name: str, term: Term) -> tuple[str, ...]:
    match = re.fullmatch(":".join(f"{re.escape(factor.label)}(.*)" for factor in term), name, re.DOTALL)
    assert match is not None
    return match.groups()


def _refuse_hidden(factor: Factor, others: Sequence[Factor]) -> None:
    """A term such as I(x**2) moves with x, but no derivative of it is known."""
    hidden = {
        other.name
        for other in others
        if other != factor
        and other.is_built_on(factor)
        and (other.operators == factor.operators or re.search(r"\b[LFD]\(", other.code))
    }
    if hidden:
        raise PanelError(
            f"{factor.name} also enters through {listing(sorted(hidden))}, which a marginal effect would wrongly "
            'hold fixed. Write products with ":", or combine the coefficients with wald().'
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MarginalEffect(Reported):
    """The slope in one regressor at several values of another.

    Attributes
    ----------
    effects : DataFrame
        A row for each value, with the columns estimate, se, lower and upper.
    """

    effects: pd.DataFrame
    _names: tuple[str, str, str]  # the outcome, the regressor and the moderator
    _spread: Spread

    def summary(self) -> Table:
        """The effects as a table, with `to_latex()`, `to_html()` and `to_markdown()`."""
        cells = format_frame(self.effects)
        if self._spread.mean is not None:
            cells = cells.rename(index="{:.4g}".format)
        return Table(cells, title=f"Marginal effect of {self._names[1]} on {self._names[0]}")

    def plot(
        self, *, labels: Mapping[str, str] | None = None, figsize: plots.Size = None, ax: "Axes | None" = None
    ) -> "Figure":
        """The effect with its band, over a histogram of the other variable. `labels` renames variables."""
        figure, ax = plots.single_axes(ax, figsize)
        effects, spread = self.effects, self._spread
        if len(spread.values) <= _FEW_VALUES or spread.mean is None:
            plots.draw_estimates(ax, {"": effects.reset_index(drop=True)}, bars=True)
            ticks = [escape_plot(value) if spread.mean is None else f"{value:g}" for value in effects.index]
            ax.set_xticks(range(len(effects)), ticks)
            ax.set_xlim(-0.5, len(effects) - 0.5)
        else:
            plots.draw_estimates(ax, {"": effects.sort_index()}, bars=len(effects) == 1)
            span, (low, high) = ax.get_xlim(), ax.get_ylim()
            floor, width = low - 0.18 * (high - low), spread.values[1] - spread.values[0]
            heights = 0.18 * (high - low) * spread.shares / spread.shares.max()
            ax.bar(spread.values, heights, width, bottom=floor, color="0.8", linewidth=0)
            ax.set(xlim=span, ylim=(floor, high))
        outcome, regressor, moderator = (display_names(labels)(name) for name in self._names)
        plots.label_axes(ax, x=moderator, y=f"Effect of {regressor} on {outcome}")
        return figure
