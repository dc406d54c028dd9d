"""How a GMM fit moves as its instruments are cut, beside the least-squares estimates that bracket it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_integer, display_names, unknown, warn
from paneltools.core.formula import split_outside_brackets
from paneltools.core.frozen import Reported
from paneltools.core.result import Result
from paneltools.core.snapshot import Snapshot
from paneltools.core.spread import SpreadSource
from paneltools.gmm.instruments import InstrumentGroup
from paneltools.report.numbers import format_number
from paneltools.report.plots import COLORS, AxesGrid, Size, label_axes, new_figure
from paneltools.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEAST_SQUARES = ("Pooled OLS", "Within")
NOTE = "Standard errors in brackets. Underid is Kleibergen and Paap's test: a small p is good."


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Robustness(Reported):
    """One model under several instrument sets, and by least squares.

    Attributes
    ----------
    fits : dict
        Each row's result, by its label.
    """

    fits: dict[str, Any]
    warnings: tuple[str, ...]
    _terms: list[str]
    _underid: dict[str, float]  # the p-value of each GMM row
    _first_lag: list[str]

    def to_frame(self) -> pd.DataFrame:
        """A row a fit: each coefficient and its se, then nobs, instruments, and three tests' p-values."""
        rows = {}
        for label, fit in self.fits.items():
            row: dict[str, float] = {}
            for term, values in fit.tidy().reindex(self._terms).iterrows():
                row |= {term: values["estimate"], f"{term} se": values["se"]}
            row["nobs"] = fit.nobs
            if label not in LEAST_SQUARES:
                row["instruments"] = fit.ninstruments
                row |= {"hansen pvalue": fit.hansen.pvalue, "ar2 pvalue": fit.ar(2).pvalue}
                row["underid pvalue"] = self._underid[label]
            rows[label] = row
        return pd.DataFrame(list(rows.values()), index=list(rows))

    def summary(self) -> Table:
        """The table: a row a fit, with standard errors in brackets."""
        rows, labels = [], []
        for label, row in self.to_frame().iterrows():
            count = "" if np.isnan(row["instruments"]) else str(int(row["instruments"]))
            tests = [
                format_number(row[name], 3) for name in ("hansen pvalue", "ar2 pvalue", "underid pvalue")
            ]
            errors = [format_number(row[f"{term} se"]) for term in self._terms]
            rows.append([*(format_number(row[term]) for term in self._terms), count, *tests])
            rows.append([*(error and f"({error})" for error in errors), "", "", "", ""])
            labels += [label, ""]
        cells = pd.DataFrame(
            rows, index=labels, columns=[*self._terms, "Instruments", "Hansen p", "AR(2) p", "Underid p"]
        )
        notes = [NOTE, *(f"Warning: {doubt}" for doubt in self.warnings)]
        first = [2 * at for at, label in enumerate(self.fits) if label in LEAST_SQUARES][:1]
        return Table(cells, title="Robustness to the instrument set", notes=notes, rules=first)

    def to_latex(
        self, path: str | Path | None = None, *, caption: str | None = None, label: str | None = None
    ) -> str:
        """The table in booktabs LaTeX, also written to `path` if given."""
        return self.summary().to_latex(path, caption=caption, label=label)

    def plot(
        self,
        terms: Sequence[str] | str | None = None,
        *,
        level: float = 0.95,
        labels: Mapping[str, str] | None = None,
        figsize: Size = None,
        ax: AxesGrid = None,
    ) -> "Figure":
        """Each coefficient (by default the first four) with its interval, a line a fit.

        For the first lag of the dependent variable, the range between the within and OLS estimates is shaded.
        """
        chosen = as_names("terms", terms) or self._terms[:4]
        for term in chosen:
            if term not in self._terms:
                raise unknown("coefficient", term, self._terms)
        fits = self.fits
        size = (2.0 + 1.9 * len(chosen), 0.9 + 0.28 * len(fits))
        figure, axes = new_figure(1, len(chosen), ax=ax, figsize=figsize, size=size, sharey=True)
        tidies = [fit.tidy(level).reindex(chosen) for fit in fits.values()]
        colors = [COLORS[label in LEAST_SQUARES] for label in fits]
        for panel, term in zip(axes[0], chosen, strict=True):
            rows = pd.DataFrame([tidy.loc[term] for tidy in tidies], index=list(fits))
            if term in self._first_lag and set(LEAST_SQUARES) <= set(fits):
                panel.axvspan(*rows.loc[list(LEAST_SQUARES), "estimate"], color="0.92", linewidth=0)
            panel.hlines(range(len(rows)), rows["lower"], rows["upper"], color=colors, linewidth=1.2)
            panel.scatter(rows["estimate"], range(len(rows)), color=colors, s=16, zorder=3)
            label_axes(panel, title=display_names(labels)(term))
        names = [
            name + ("" if name in LEAST_SQUARES else f" ({fit.ninstruments} IVs)")
            for name, fit in fits.items()
        ]
        axes[0, 0].set_yticks(range(len(names)), names)
        axes[0, 0].invert_yaxis()
        return figure


def _cut(group: InstrumentGroup, depth: int | None, collapse: bool) -> str:
    """The text of a group with at most `depth` lags."""
    if group.lags is None:
        return group.label
    first, last = group.lags
    if depth is not None:
        last = first + depth - 1 if last is None else min(last, first + depth - 1)
    terms = split_outside_brackets(group.label[group.label.index("(") + 1 : -1], ",")[0]
    span = f"{first}:{'' if last is None else last}"
    return f'gmm({terms}, {span}, collapse={collapse or group.collapse}, eq="{group.eq}")'


def _underid_pvalue(fit: Any) -> float:
    """NaN where every regressor is exogenous, or the instruments outnumber the entities."""
    try:
        return float(fit.underid["pvalue"].get("all", np.nan))
    except PanelError:
        return np.nan


def _label(depth: int | None, collapse: bool) -> str:
    if depth is None:
        return "Collapsed"
    lags = "1 lag" if depth == 1 else f"{depth} lags"
    return f"{lags}, collapsed" if collapse else lags


def robustness(
    fit: Result,
    groups: Sequence[InstrumentGroup],
    source: Snapshot | SpreadSource,
    terms: list[str],
    first_lag: list[str],
    depths: Sequence[int] | None,
) -> Robustness:
    """`terms` are the coefficients to show, and `first_lag` that of the lagged dependent variable, if any."""
    from paneltools.regression import FeolsSpec  # only this method needs it

    if isinstance(source, SpreadSource):
        source.panel()  # which refuses
    spec = fit.spec
    equation = split_outside_brackets(spec.formula, "|")[0]
    depths = [4, 2, 1] if depths is None else np.ravel(depths).tolist()
    for depth in depths:
        check_integer("Each of depths", depth, 1)
    variants = {}
    for cut in [None, *depths]:
        for collapse in (True,) if cut is None else (False, True):
            instruments = " + ".join(_cut(group, cut, collapse) for group in groups)
            variants[_label(cut, collapse)] = replace(
                spec, formula=f"{equation} | {instruments}", collapse=spec.collapse or collapse
            )
    dummies = [f"Q({source.time!r})"] if spec.time_effects else []
    for label, effects in zip(LEAST_SQUARES, (dummies, [f"Q({source.entity!r})", *dummies]), strict=True):
        formula = f"{equation} | {' + '.join(effects)}" if effects else equation
        shared = {name: getattr(spec, name) for name in ("cluster", "weights", "subset", "_scope")}
        variants[label] = FeolsSpec(formula=formula, entity=source.entity, time=source.time, **shared)

    fits: dict[str, Any] = {"As fitted": fit}
    doubts = []
    for label, variant in variants.items():
        try:
            other = variant._run(source.panel())
        except PanelError as error:
            doubts.append(f"The row {label!r} is left out. {error}")
            continue
        if not any(
            other.params.equals(earlier.params) for earlier in fits.values()
        ):  # else the cut cut nothing
            fits[label] = other
    if first_lag and all(label in fits and first_lag[0] in fits[label].params for label in LEAST_SQUARES):
        pooled, within, ours = (fits[label].params[first_lag[0]] for label in (*LEAST_SQUARES, "As fitted"))
        if not within <= ours <= pooled:
            doubts.append(
                f"The coefficient of {first_lag[0]} ({ours:.3f}) is not between the within ({within:.3f}) and "
                f"pooled OLS ({pooled:.3f}) estimates. The instruments may be weak or invalid."
            )
    warn(*doubts)
    strength = {label: _underid_pvalue(one) for label, one in fits.items() if label not in LEAST_SQUARES}
    return Robustness(
        fits=fits, warnings=tuple(doubts), _terms=terms, _underid=strength, _first_lag=first_lag
    )
