"""What `load` returns for a VAR's responses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_integer, display_names, unknown
from paneltools.core.frozen import Reported
from paneltools.report import plots
from paneltools.report.notes import finding
from paneltools.report.numbers import format_number
from paneltools.report.tables import Summary, Table
from paneltools.storage.saved import Loaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = Sequence[str] | str | None
MEASURES = {"response": "", "cumulative": "Cumulative", "share": "Share"}  # and how a figure's axis opens


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedResponses(Loaded, Reported):
    """Responses or variance shares that were loaded, with their bands."""

    warnings: tuple[str, ...]
    _frame: pd.DataFrame
    _table: Table
    _measure: str  # a key of MEASURES

    @property
    def impulses(self) -> tuple[str, ...]:
        """The shocks."""
        return tuple(self._frame.index.unique(0))

    @property
    def responses(self) -> tuple[str, ...]:
        """The variables that respond."""
        return tuple(self._frame.index.unique(1))

    def to_frame(self) -> pd.DataFrame:
        """Every path, with rows (impulse, response, horizon)."""
        return self._frame.copy()

    def path(self, impulse: str, response: str) -> pd.DataFrame:
        """One path: a row a horizon, with estimate, se, lower and upper."""
        self._chosen([impulse], [response])
        return self._frame.xs((impulse, response)).copy()

    def _chosen(self, impulses: Names, responses: Names) -> list[tuple[str, ...]]:
        chosen = []
        for role, names, known in (
            ("impulse", impulses, self.impulses),
            ("response", responses, self.responses),
        ):
            for name in as_names(f"{role}s", names):
                if name not in known:
                    raise unknown(role, name, known)
            chosen.append(as_names(f"{role}s", names) or known)
        return chosen

    def summary(
        self,
        impulses: Names = None,
        responses: Names = None,
        *,
        labels: Mapping[str, str] | None = None,
        decimals: int | None = None,
    ) -> Table:
        """The table as it was when saved, or a part of it, with any display names and other decimals."""
        (impulses, responses), name = self._chosen(impulses, responses), display_names(labels)
        saved = self._table.cells
        # (impulse, horizon, response, the estimate and any band)
        texts = saved.to_numpy(copy=True).reshape(
            len(self.impulses), -1, len(self.responses), saved.columns.nlevels
        )
        if decimals is not None:
            check_integer("decimals", decimals, 0, 15)
            text = self._frame.map(format_number, decimals=decimals)
            parts = [text["estimate"], "[" + text["lower"] + ", " + text["upper"] + "]"]
            for at in range(texts.shape[-1]):
                by_pair = parts[at].to_numpy().reshape(len(self.impulses), len(self.responses), -1)
                texts[..., at] = by_pair.swapaxes(1, 2)
        texts = texts[list(map(self.impulses.index, impulses))][
            :, :, list(map(self.responses.index, responses))
        ]
        shocks, horizons = [name(f"{one} shock", name(one)) for one in impulses], self._frame.index.unique(2)
        index = pd.MultiIndex.from_product([shocks, horizons], names=saved.index.names)
        header = pd.Index(list(map(name, responses)))
        if saved.columns.nlevels > 1:
            header = pd.MultiIndex.from_product([header, saved.columns.unique(1)])
        cells = pd.DataFrame(texts.reshape(len(index), -1), index, header)
        return replace(self._table, cells=cells, rules=range(len(horizons), len(index), len(horizons)))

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
            *([] if caption is None else [f"{table.title}."]),
            *self._band_notes(),
            *map(finding, self.warnings),
        ]
        return replace(table, notes=notes).to_latex(path, caption=caption, label=label)

    def _band_notes(self) -> list[str]:
        return [note for note in self._table.notes if not note.startswith("Warning: ")]

    def plot(
        self,
        impulses: Names = None,
        responses: Names = None,
        *,
        labels: Mapping[str, str] | None = None,
        compare: Mapping[str, Any] | None = None,
        label: str = "Estimate",
        sharey: bool | str | None = None,
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
    ) -> "Figure":
        """A column for each impulse and a row for each response. `compare` overlays others, loaded or not."""
        (impulses, responses), name = self._chosen(impulses, responses), display_names(labels)
        others = {} if compare is None else compare
        if not (isinstance(others, Mapping) and all(hasattr(one, "impulses") for one in others.values())):
            raise PanelError('compare takes a dict of other responses, as in {"Small firms": other}.')
        if label in others:
            raise PanelError(f"The label {label!r} is used twice. Give this result another with label=.")
        if sharey is None:
            sharey = self._measure == "share" and ax is None
        if verb := MEASURES[self._measure]:  # a long label would run into the next row's
            verb += ":\n" if len(verb) + max(len(name(one)) for one in responses) > 20 else ": "
        shape = len(responses), len(impulses)
        figure, axes = plots.new_figure(*shape, ax=ax, figsize=figsize, sharex=True, sharey=sharey)
        handles: dict[str, Any] = {}
        for (row, column), panel in np.ndenumerate(axes):
            impulse, response = impulses[column], responses[row]
            paths = {
                key: one.path(impulse, response)
                if impulse in one.impulses and response in one.responses
                else pd.DataFrame()
                for key, one in {label: self, **others}.items()
            }
            handles |= plots.draw_estimates(panel, paths)
            plots.label_axes(
                panel,
                title=name(f"{impulse} shock", f"Impulse: {name(impulse)}") if row == 0 else None,
                x="Horizon" if row == len(responses) - 1 else None,
                y=f"{verb}{name(response)}" if column == 0 else None,
            )
        figure.align_ylabels()
        if others:
            plots.add_legend(figure, handles)
        title = self._table.title.partition(": ")[0] if others else self._table.title  # without its group
        plots.add_note(axes[-1, 0], " ".join([f"{title}.", *self._band_notes()]))
        return figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedResponseGroups(Loaded, Reported):
    """The loaded responses of each group or regime: ``groups["low"]`` is one."""

    _groups: dict[Any, SavedResponses]
    _summary: Summary

    def __getitem__(self, group: Any) -> SavedResponses:
        if group not in self._groups:
            raise unknown("group", group, self._groups)
        return self._groups[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._groups)

    def __len__(self) -> int:
        return len(self._groups)

    def to_frame(self) -> pd.DataFrame:
        """Every path, with rows (group, impulse, response, horizon)."""
        return pd.concat({group: self[group].to_frame() for group in self}, names=["group"])

    def summary(self) -> Summary:
        """The summary as it was when saved."""
        return self._summary

    def plot(
        self,
        impulses: Names = None,
        responses: Names = None,
        *,
        labels: Mapping[Any, str] | None = None,
        sharey: bool | str | None = None,
        figsize: plots.Size = None,
        ax: plots.AxesGrid = None,
    ) -> "Figure":
        """The groups overlaid. `labels` may rename the groups too."""
        (label, first), *others = ((display_names(labels)(group), self[group]) for group in self)
        return first.plot(
            impulses,
            responses,
            labels=labels,
            compare=dict(others),
            label=label,
            sharey=sharey,
            figsize=figsize,
            ax=ax,
        )
