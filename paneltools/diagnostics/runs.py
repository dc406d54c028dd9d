"""Each entity's longest unbroken run of periods, and random walks on the same runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paneltools.core.columns import factorize, runs
from paneltools.core.errors import PanelError, listing
from paneltools.core.panel import Panel
from paneltools.core.rows import RowsUsed
from paneltools.regression.by_entity import entity_sums
from paneltools.regression.entity_sample import left_out_doubts

TOO_SHORT, DEGENERATE = "entity with too few periods", "constant or collinear entity"


@dataclass(frozen=True, eq=False)
class Runs:
    """Series in the order of entity and time, without gaps. A simulation lays `copies` panels end to end."""

    values: np.ndarray  # (variable, row)
    lengths: np.ndarray  # (entity,)
    periods: np.ndarray  # (row,): codes from 0, which no two copies share
    copies: int = 1

    @cached_property
    def places(self) -> np.ndarray:
        """(row,): the count of earlier rows in the run."""
        return places_in(self.lengths)

    @property
    def nentities(self) -> int:
        return len(self.lengths) // self.copies

    @property
    def is_balanced(self) -> bool:
        """Whether all runs cover the same periods."""
        return bool(np.ptp(self.lengths) == 0 and np.ptp(self.periods[self.places == 0]) == 0)

    def total(self, by_entity: np.ndarray) -> np.ndarray:
        """(..., entity) summed to (..., copy)."""
        return by_entity.reshape(*by_entity.shape[:-1], self.copies, -1).sum(axis=-1)

    def mean(self, by_entity: np.ndarray) -> np.ndarray:
        return self.total(by_entity) / self.nentities

    def take(self, entities: np.ndarray) -> "Runs":
        rows = runs(self.lengths, entities)
        return Runs(self.values[:, rows], self.lengths[entities], self.periods[rows])

    def demeaned(self) -> "Runs":
        """Less each period's mean."""
        values = self.values - [period_means(series, self.periods) for series in self.values]
        values[np.abs(values) <= 1e-12 * np.abs(self.values)] = 0  # of a series that all entities share
        return replace(self, values=values)

    def outline(self, most: int | None = None) -> "Runs":
        """The runs in an order that ignores the entities' names, evenly thinned to `most`."""
        order = np.lexsort((self.lengths, self.periods[self.places == 0]))
        count = min(len(order), most or len(order))
        return self.take(order[np.arange(count) * len(order) // count])

    def random_walks(self, copies: int, rng: np.random.Generator) -> "Runs":
        """Independent standard normal random walks in place of every series."""
        lengths = np.tile(self.lengths, copies)
        steps = rng.standard_normal((len(self.values), lengths.sum()))
        totals = entity_sums(steps, lengths)
        steps[:, np.cumsum(lengths)[:-1]] -= totals[:, :-1]  # so that each walk starts afresh
        periods = self.periods + (self.periods.max() + 1) * np.arange(copies)[:, None]
        return Runs(steps.cumsum(axis=1), lengths, periods.ravel(), copies)


def places_in(lengths: np.ndarray) -> np.ndarray:
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def period_means(values: np.ndarray, periods: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
    """(row,): the mean in each row's period, over the rows in the mask `among`."""
    sums = np.bincount(periods, values if among is None else values * among)
    return (sums / np.maximum(np.bincount(periods, among), 1))[periods]


@dataclass(frozen=True, eq=False)
class RunSample:
    """Runs of the data, with the account of the rows that they leave out."""

    names: list[str]
    runs: Runs
    used: RowsUsed
    offered: int  # the entities that have any complete row

    @classmethod
    def of(cls, panel: Panel, series: Mapping[str, np.ndarray]) -> "RunSample":
        """Each entity's longest run of complete rows in the subset; the earliest of equals."""
        panel.require("This test")
        values = np.array(list(series.values()))
        used = RowsUsed.of(panel, {"missing values": np.isnan(values).any(axis=0)})
        if not used.nobs:
            raise PanelError(
                f"No row has a value of {listing(series)}. {used.losses()} Note that "
                f"{panel.calendar.describe()}. Check the variables, or use more periods."
            )
        rows = used.positions
        periods = panel.periods[rows] - panel.periods.min()
        keys = panel.entity_codes[rows] * (periods.max() + 2) + periods
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-2) != 1)
        lengths, owners = np.diff(starts, append=len(rows)), panel.entity_codes[rows[order[starts]]]
        ranked = np.lexsort((-lengths, owners))
        longest = ranked[np.diff(owners[ranked], prepend=-1) > 0]
        kept = order[runs(lengths, longest)]
        found = Runs(values[:, rows[kept]], lengths[longest], factorize(periods[kept])[0])
        return cls(list(series), found, used.only(rows[kept], "outside the longest run"), len(longest))

    def _keep(self, mask: np.ndarray, cause: str) -> "RunSample":
        if mask.all():
            return self
        rows = self.used.positions[np.repeat(mask, self.runs.lengths)]
        dropped = self.used.dropped | {cause: self.used.dropped.get(cause, 0) + self.used.nobs - len(rows)}
        used = replace(self.used, rows=rows, dropped=dropped)
        return replace(self, runs=self.runs.take(np.flatnonzero(mask)), used=used)

    def long_enough(self, needed: int, test: str, remedy: str) -> "RunSample":
        lengths = self.runs.lengths
        if self.offered < 2:
            raise PanelError(f"{test} needs at least two entities, and one has {listing(self.names)}.")
        if np.count_nonzero(lengths >= needed) < 2:
            raise PanelError(
                f"{test} needs at least two entities with {needed} consecutive periods of "
                f"{listing(self.names)}, but the two longest runs have {np.sort(lengths)[-1]} and "
                f"{np.sort(lengths)[-2]} ({self.used.panel.calendar.describe()}). {remedy}"
            )
        return self._keep(lengths >= needed, TOO_SHORT)

    def sound(self, is_sound: Callable[[Runs], np.ndarray], test: str) -> "RunSample":
        """Without the entities that fail a check, which is repeated since period means change as they go."""
        sample = self
        while not (mask := is_sound(sample.runs)).all():
            if np.count_nonzero(mask) < 2:
                raise PanelError(
                    f"{test} needs at least two entities whose regression on {listing(self.names)} can be "
                    "fitted, but the series are constant, collinear or fitted exactly. Use variables that vary "
                    "over periods, and also across entities if period means are removed."
                )
            sample = sample._keep(mask, DEGENERATE)
        return sample

    def doubts(self, demean: bool = False, use: str = "") -> list[str]:
        doubts = left_out_doubts(self.runs.nentities, self.offered, use)
        if demean and not self.runs.is_balanced:
            doubts.append(
                "The period means jump as entities enter and leave, and demean=True puts those jumps into every "
                "series. Compare the result on a balanced part of the panel."
            )
        return doubts
