"""The responses of several groups, and of their differences."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from paneltools.core.errors import display_names, unknown, warn
from paneltools.core.frozen import Reported
from paneltools.report.plots import AxesGrid, Size
from paneltools.report.tables import Summary
from paneltools.resample.splits import chosen_pair
from paneltools.var.bands import Bands, Paths
from paneltools.var.dynamics import Dynamics, Request
from paneltools.var.responses import Names, Responses

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ResponseGroups(Reported):
    """Responses by group of a split, regime or value of `at`: ``groups["low"]`` is one `Responses`."""

    _groups: dict[Any, Responses]
    _paths: dict[Any, Paths]
    _dynamics: Dynamics
    _independent: bool
    _paired: bool  # the groups share their draws, so a difference allows for their covariance
    _prefix: str = ""

    @classmethod
    def _of(
        cls,
        dynamics: Dynamics,
        paths: dict[Any, Paths],
        request: Request,
        bands: Bands,
        *,
        independent: bool = True,
        paired: bool = False,
        prefix: str = "",
    ) -> "ResponseGroups":
        groups = {
            group: replace(Responses._of(dynamics, one, request, bands), _subject=f": {prefix}{group}")
            for group, one in paths.items()
        }
        warn(*(f"In {group!r}: {doubt}" for group, one in paths.items() for doubt in one.doubts))
        return cls(
            _groups=groups,
            _paths=paths,
            _dynamics=dynamics,
            _independent=independent,
            _paired=paired,
            _prefix=prefix,
        )

    def __getitem__(self, group: Any) -> Responses:
        if group not in self._groups:
            raise unknown("group", group, self._groups)
        return self._groups[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._groups)

    def __len__(self) -> int:
        return len(self._groups)

    def difference(self, first: Any = None, second: Any = None) -> Responses:
        """The first group's responses less the second's, with bands of the same kind for the difference."""
        first, second = chosen_pair(list(self), first, second)
        request, bands = self[first]._request, self[first]._bands
        paths = self._paths[first].minus(self._paths[second], paired=self._paired)
        if not (self._independent or self._paired) and bands.method is not None:
            doubt = (
                "The groups share entities, but the bands of their difference treat them as independent. "
                "Split by a column that is constant within entities, such as the first year's value."
            )
            paths = replace(paths, doubts=(doubt,))
        warn(*paths.doubts)
        return replace(
            Responses._of(self._dynamics, paths, request, bands),
            _subject=f": {self._prefix}{first} less {second}",
        )

    def path(self, impulse: str, response: str) -> pd.DataFrame:
        """One path of every group, with rows (group, horizon)."""
        return pd.concat({group: self[group].path(impulse, response) for group in self}, names=["group"])

    def to_frame(self) -> pd.DataFrame:
        """Every path, with rows (group, impulse, response, horizon)."""
        return pd.concat({group: self[group].to_frame() for group in self}, names=["group"])

    def plot(
        self,
        impulses: Names = None,
        responses: Names = None,
        *,
        labels: Mapping[Any, str] | None = None,
        sharey: bool | str | None = None,
        figsize: Size = None,
        ax: AxesGrid = None,
    ) -> "Figure":
        """The groups overlaid, as in `Responses.plot`. `labels` may rename the groups too."""
        (label, first), *others = (
            (display_names(labels)(group, f"{self._prefix}{group}"), self[group]) for group in self
        )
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

    def summary(self) -> Summary:
        """Each group's table."""
        return Summary("Responses by group", tables=[self[group].summary() for group in self])

    def to_latex(self, path: str | Path | None = None) -> str:
        """Each group's table in booktabs LaTeX, also written to `path` if given."""
        return self.summary().to_latex(path)
