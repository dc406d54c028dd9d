"""What `load` returns for a VAR's responses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from paneltools.report.tables import Summary, Table
from paneltools.storage.saved import Loaded, NotSaved
from paneltools.var.groups import ResponseGroups
from paneltools.var.responses import Names, Responses


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedResponses(Loaded, Responses):
    """Responses or variance shares that were loaded, with their bands and the words that described them."""

    _table: Table
    _description: tuple[str, ...]
    _band_notes: tuple[str, str]  # without and with the count of explosive draws

    def _clauses(self) -> list[str]:
        return list(self._description)

    def _band_note(self, explosive: bool = True) -> str:
        return self._band_notes[explosive]

    def bounds(self, impulse: str, response: str) -> pd.DataFrame:
        """A file holds the paths and their bands, and no identified set."""
        raise NotSaved.of("bounds")

    def summary(
        self,
        impulses: Names = None,
        responses: Names = None,
        *,
        labels: Mapping[str, str] | None = None,
        decimals: int | None = None,
    ) -> Table:
        """The table as it was when saved, or a part of it, with any display names and other decimals."""
        if all(option is None for option in (impulses, responses, labels, decimals)):
            return self._table
        table = super().summary(impulses, responses, labels=labels, decimals=decimals)
        return replace(table, notes=self._table.notes)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedResponseGroups(Loaded, ResponseGroups):
    """The loaded responses of each group or regime: ``groups["low"]`` is one."""

    _summary: Summary

    def summary(self) -> Summary:
        """The summary as it was when saved."""
        return self._summary
