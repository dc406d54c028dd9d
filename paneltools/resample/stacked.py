"""Fits to parts of the data, and their values by row put together again on the whole data's index."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, unknown
from paneltools.core.frozen import Reported
from paneltools.core.panel import Panel
from paneltools.core.result import BY_ROW
from paneltools.core.spec import Spec


class NotStacked(PanelError, AttributeError):
    """For values that the fits do not have by row. As an AttributeError, it lets `hasattr` say no."""


class Placement(NamedTuple):
    """Where the fits' rows lie in the whole data."""

    labels: pd.Index  # the data's index
    rows: dict[
        Any, np.ndarray
    ]  # for each fit, its rows' positions; -1 for a row that takes another fit's values
    data: pd.DataFrame | None  # kept only for fits that read it later

    @classmethod
    def of(cls, panel: Panel, fits: Mapping[Any, Any], rows: dict[Any, np.ndarray]) -> Self:
        reads_data = hasattr(next(iter(fits.values())), "_stacked_markups")
        return cls(panel.index, rows, panel.data if reads_data else None)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stacked(Reported):
    """The base of a split and of rolling windows. A result lists in `_stacks` what it has by row."""

    spec: Spec[Any]
    fits: dict[Any, Any]
    dropped: pd.Series
    warnings: tuple[str, ...]
    _placement: Placement | None = field(default=None, metadata=BY_ROW)

    def __getitem__(self, group: Any) -> Any:
        if group not in self.fits:
            raise unknown("group", group, self.fits)
        return self.fits[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    @property
    def resids(self) -> Any:
        """Each row's residual in its own fit, on the whole data's index; NaN where it has none."""
        return self._stacked("resids")

    @property
    def productivity(self) -> pd.Series:
        """For production functions, stacked like `resids`. Levels compare only within a fit."""
        return self._stacked("productivity")

    @property
    def tfp(self) -> pd.Series:
        """For production functions, stacked like `resids`. Levels compare only within a fit."""
        return self._stacked("tfp")

    @property
    def elasticities(self) -> pd.DataFrame:
        """For production functions, stacked like `resids`."""
        return self._stacked("elasticities")

    def markups(self, input: str, share: str | pd.Series, correct: bool = True) -> pd.Series:
        """For production functions: each row's markup under its own fit, whose `markups` has these arguments."""
        data = self._placed("markups").data
        assert data is not None
        panel = Panel(data, self.spec.entity, self.spec.time)
        return self._first._stacked_markups(self, panel, input, share, correct)

    @property
    def _first(self) -> Any:
        return next(iter(self.fits.values()))

    def _placed(self, name: str) -> Placement:
        if self._placement is None:
            raise NotStacked(f"A saved result holds no rows, so it has no {name}. Fit it again.")
        if name not in getattr(self._first, "_stacks", ("resids",)):
            raise NotStacked(f"These fits ({self._first._title()}) have no {name}. Those of pt.prodfn do.")
        return self._placement

    def _stacked(self, name: str) -> Any:
        placement, pieces = self._placed(name), []
        for key, fit in self.fits.items():
            values, rows = getattr(fit, name), placement.rows[key]
            if values is None or len(values) != len(rows):
                raise NotStacked(
                    f"These fits have no {name} for each row of the data. See each one in `fits`."
                )
            pieces.append(values[rows >= 0].set_axis(pd.Index(rows[rows >= 0])))
        return pd.concat(pieces).reindex(range(len(placement.labels))).set_axis(placement.labels)
