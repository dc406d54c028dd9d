"""Impulse responses and variance decompositions as users see them: frames, tables and figures."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import (
    PanelError,
    as_names,
    check_flags,
    check_integer,
    display_names,
    overlaid,
    unknown,
)
from paneltools.core.formula import parse_factor
from paneltools.core.frozen import Reported
from paneltools.core.inference import HypothesisTest
from paneltools.core.labels import ordered_index
from paneltools.report.notes import finding
from paneltools.report.numbers import format_number
from paneltools.report.plots import (
    AxesGrid,
    Size,
    add_legend,
    add_note,
    draw_estimates,
    label_axes,
    new_figure,
)
from paneltools.report.tables import Table
from paneltools.var.bands import Bands, Paths
from paneltools.var.dynamics import Dynamics, Request
from paneltools.var.identify import Proxy, Signs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ["estimate", "se", "lower", "upper"]
Names = Sequence[str] | str | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Responses(Reported):
    """A path for each impulse and response, from `irf` or `fevd`. Numbers, table and plot share one set of draws.

    Attributes
    ----------
    impulses, responses : tuple of str
        The variables. One without an equation is an impulse only.
    ndraws, nexplosive : int
        The draws behind the bands, and how many of them have a root of 1 or more. Those are kept.
    first_stage : HypothesisTest or None
        Under a `Proxy`, the F test that the instrument does not move its variable.
    """

    impulses: tuple[str, ...]
    responses: tuple[str, ...]
    ndraws: int
    nexplosive: int
    warnings: tuple[str, ...]
    first_stage: HypothesisTest | None
    _values: np.ndarray  # (column, horizon, response, impulse)
    _request: Request
    _bands: Bands
    _paths: Paths  # without its spread
    _subject: str = ""

    @classmethod
    def _of(cls, dynamics: Dynamics, paths: Paths, request: Request, bands: Bands) -> "Responses":
        bands.warn_of_unused(paths, request)
        return cls(
            impulses=dynamics.impulses(request),
            responses=dynamics.variables,
            ndraws=0 if paths.spread is None or paths.linear else len(paths.spread),
            nexplosive=paths.explosive,
            warnings=paths.doubts,
            first_stage=paths.first_stage,
            _paths=replace(paths, spread=None),
            _values=paths.intervals(bands),
            _request=request,
            _bands=bands,
        )

    @property
    def _horizons(self) -> pd.Index:
        return pd.RangeIndex(int(self._request.shares), self._request.horizon + 1, name="horizon")

    def path(self, impulse: str, response: str) -> pd.DataFrame:
        """One path: a row a horizon, with estimate, se, lower and upper."""
        return pd.DataFrame(self._of_pair(self._values, impulse, response), self._horizons, COLUMNS)

    def bounds(self, impulse: str, response: str) -> pd.DataFrame:
        """Under `Signs`, the identified set: the lower and upper extremes over the kept rotations.

        They hold at the estimated coefficients, so they carry no sampling error. More draws widen them towards
        the whole set.
        """
        if self._paths.bounds is None:
            raise PanelError("bounds() belongs to the responses under identify=pt.Signs(...). Use path().")
        return pd.DataFrame(self._of_pair(self._paths.bounds, impulse, response), self._horizons, COLUMNS[2:])

    def _of_pair(self, values: np.ndarray, impulse: str, response: str) -> np.ndarray:
        """(horizon, column) from (column, horizon, response, impulse)."""
        (impulse,), (response,) = self._chosen([impulse], [response])
        return values[:, :, self.responses.index(response), self.impulses.index(impulse)].T.copy()

    def to_frame(self) -> pd.DataFrame:
        """Every path, with rows (impulse, response, horizon)."""
        index = ordered_index(
            product(self.impulses, self.responses, self._horizons), ["impulse", "response", "horizon"]
        )
        return pd.DataFrame(self._values.T.reshape(-1, 4).copy(), index=index, columns=COLUMNS)

    def _chosen(self, impulses: Names, responses: Names) -> tuple[tuple[str, ...], tuple[str, ...]]:
        def found(role: str, names: Names, known: tuple[str, ...]) -> tuple[str, ...]:
            by_name = {parse_factor(one).column or one: one for one in known if one.startswith("Q(")}
            by_name |= {one: one for one in known}
            for name in as_names(f"{role}s", names):
                if name not in by_name:
                    raise unknown(role, name, known)
            return tuple(by_name[name] for name in as_names(f"{role}s", names)) or known

        return found("impulse", impulses, self.impulses), found("response", responses, self.responses)

    def _clauses(self) -> list[str]:
        """What the numbers are, and then each qualification."""
        request = self._request
        size = "unit" if request.is_unit else "one-standard-deviation"
        if request.size is not None:
            size = f"{request.size:g}-standard-deviation"
        subject = f"responses to {size} impulses"
        if request.kind != "orthogonal":
            subject = f"{request.kind} {subject}"
        if request.cumulative:
            subject = f"cumulative {subject}"
        clauses = ["Shares of forecast-error variance" if request.shares else subject.capitalize()]
        if isinstance(request.identify, Proxy):
            clauses.append(f"identified by the instrument {request.identify.instrument}")
        elif isinstance(request.identify, Signs):
            clauses.append("identified by signs")
        elif request.identify is not None:
            clauses.append("identified by long-run restrictions")
        if request.part is not None:
            clauses.append(f"{request.part} part")
        if not request.feedback:
            clauses.append("each equation alone")
        if request.size is not None:
            clauses.append("across regimes")
        return clauses

    def _caption(self) -> str:
        return ", ".join(self._clauses()) + self._subject

    def _figure_note(self, results: Mapping[str, Any]) -> str:
        """For these `results` overlaid: what is true of them all, and whose bands are described."""
        if len(results) == 1:
            return f"{self._caption()}. {self._band_note()}".strip()
        live = {label: one for label, one in results.items() if isinstance(one, Responses)}
        subject, *details = (
            clause if all(clause in one._clauses() for one in live.values()) else ""
            for clause in self._clauses()
        )
        caption = ", ".join([subject or "Responses", *filter(None, details)])
        notes = {label: note for label, one in live.items() if (note := one._band_note(explosive=False))}
        if len(set(notes.values())) > 1:
            return " ".join([f"{caption}.", *(f"{label}: {note}" for label, note in notes.items())])
        return " ".join([f"{caption}.", *set(notes.values())])

    def _band_note(self, explosive: bool = True) -> str:
        bands = self._bands
        if bands.method is None:
            return ""
        source = self._paths.source
        if not self._paths.linear:
            kind = "Monte Carlo" if bands.method == "montecarlo" else "entity-bootstrap"
            source = f"{self.ndraws:,} {kind} draws"
            if explosive and self.nexplosive:
                source += f" ({self.nexplosive:,} explosive)"
        reach = "simultaneous" if bands.simultaneous else "pointwise"
        return f"{100 * bands.level:g}% {reach} bands from {source}."

    def summary(
        self,
        impulses: Names = None,
        responses: Names = None,
        *,
        labels: Mapping[str, str] | None = None,
        decimals: int | None = None,
    ) -> Table:
        """The table: rows by impulse and horizon, and for each response its estimate and band.

        By default a response gets the decimals that show three digits of its largest value.
        """
        impulses, responses = self._chosen(impulses, responses)
        if decimals is not None:
            check_integer("decimals", decimals, 0, 15)
        name = display_names(labels)
        columns: list[list[str]] = []
        for response in responses:
            paths = pd.concat([self.path(impulse, response) for impulse in impulses])
            largest = paths["estimate"].abs().max()
            places = int(np.clip(2 - np.floor(np.log10(largest)), 3, 12)) if 0 < largest < np.inf else 3
            text = paths.map(format_number, decimals=places if decimals is None else decimals)
            columns.append(text["estimate"].tolist())
            if self._bands.method is not None:
                columns.append(("[" + text["lower"] + ", " + text["upper"] + "]").tolist())
        header = pd.Index([name(response) for response in responses])
        if self._bands.method is not None:
            header = pd.MultiIndex.from_product([header, ["Estimate", f"{100 * self._bands.level:g}% band"]])
        index = pd.MultiIndex.from_product(
            [[name(f"{one} shock", name(one)) for one in impulses], self._horizons],
            names=["Impulse", "Horizon"],
        )
        notes = [*filter(None, [self._band_note()]), *self._paths.notes]
        notes += [f"Warning: {doubt}" for doubt in self.warnings]
        rules = range(len(self._horizons), len(index), len(self._horizons))
        cells = pd.DataFrame(list(zip(*columns, strict=True)), index=index, columns=header)
        return Table(cells, title=self._caption(), notes=notes, rules=rules)

    def to_latex(
        self,
        path: str | Path | None = None,
        *,
        impulses: Names = None,
        responses: Names = None,
        labels: Mapping[str, str] | None = None,
        decimals: int | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """The `summary` table in booktabs LaTeX, also written to `path` if given."""
        table = self.summary(impulses, responses, labels=labels, decimals=decimals)
        notes = [
            finding(one.removeprefix("Warning: ")) if one.startswith("Warning: ") else one
            for one in table.notes
        ]
        table = replace(table, notes=notes)
        if caption is not None:  # it replaces the title, which says what the numbers are
            table = replace(table, notes=[f"{table.title}.", *table.notes])
        return table.to_latex(path, caption=caption, label=label)

    def plot(
        self,
        impulses: Names = None,
        responses: Names = None,
        *,
        labels: Mapping[str, str] | None = None,
        compare: "Mapping[str, Responses] | None" = None,
        label: str = "Estimate",
        entities: bool = False,
        sharey: bool | str | None = None,
        figsize: Size = None,
        ax: AxesGrid = None,
    ) -> "Figure":
        """A grid with a column for each impulse and a row for each response, and shaded bands.

        Parameters
        ----------
        impulses, responses : str or list of str, optional
            Which to show, in order. By default, all.
        labels : dict, optional
            The names to print for variables. A key such as "gdp shock" names that impulse alone.
        compare : dict, optional
            Other responses to overlay, by their names in the legend; `label` names these.
        entities : bool
            After ``estimator="mean_group"``, draw each entity's own responses behind the mean.
        sharey, figsize, ax
            Whether panels share a vertical scale (by default only shares do); inches; or axes to draw in.

        Examples
        --------
        >>> fit = pt.pvar("ik ~ cfk + ds", pt.datasets.investment_panel(firms=300), exog=["ds"])
        >>> alone = {"No feedback": fit.irf(feedback=False, bands=None)}
        >>> figure = fit.irf().plot(["ds", "cfk"], "ik", labels={"ik": "Investment"}, compare=alone)
        >>> len(figure.axes)
        2
        """
        impulses, responses = self._chosen(impulses, responses)
        name, results = display_names(labels), overlaid(self, compare, label)
        check_flags(entities=entities)
        behind = self._paths.entities if entities else None
        if entities and behind is None:
            raise PanelError('entities=True belongs to the responses of estimator="mean_group". Drop it.')
        if sharey is None:
            sharey = self._request.shares and ax is None
        figure, axes = new_figure(
            len(responses), len(impulses), ax=ax, figsize=figsize, sharex=True, sharey=sharey
        )
        verb = "Share" if self._request.shares else "Cumulative" if self._request.cumulative else ""
        if verb:  # a long label would run into the next row's
            verb += ":\n" if len(verb) + max(len(name(one)) for one in responses) > 20 else ": "
        handles: dict[str, Any] = {}
        for (row, column), panel in np.ndenumerate(axes):
            impulse, response = impulses[column], responses[row]
            paths = {
                key: one.path(impulse, response)
                if impulse in one.impulses and response in one.responses
                else pd.DataFrame()
                for key, one in results.items()
            }
            if behind is not None:
                lines = self._of_pair(behind, impulse, response)
                panel.plot(self._horizons, lines, color="0.7", linewidth=0.5, zorder=0.5)
            handles |= draw_estimates(panel, paths)
            label_axes(
                panel,
                title=name(f"{impulse} shock", f"Impulse: {name(impulse)}") if row == 0 else None,
                x="Horizon" if row == len(responses) - 1 else None,
                y=f"{verb}{name(response)}" if column == 0 else None,
            )
        figure.align_ylabels()
        if compare:
            add_legend(figure, handles)
        note = self._figure_note(results)
        if self._paths.band is not None and np.isinf(self._paths.band).any():
            note += " They are infinite, and are not drawn."
        add_note(axes[-1, 0], f"{note} Thin lines are the entities." if entities else note)
        return figure


def __getattr__(name: str) -> Any:
    """`ResponseGroups` keeps its documented path in this module."""
    if name != "ResponseGroups":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module("paneltools.var.groups").ResponseGroups
