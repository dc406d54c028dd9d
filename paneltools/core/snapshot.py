"""The data behind a result, kept for the methods that refit it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from paneltools.core.learned import Learned
from paneltools.core.panel import Panel

COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The columns that a model read and its evaluated expressions, safe from the user's later changes."""

    data: pd.DataFrame
    entity: str | None
    time: str | None
    inside: np.ndarray
    evaluated: dict[str, Any]
    learned: Learned
    units: np.ndarray | None = None  # the entities of a bootstrap draw

    @classmethod
    def of(cls, panel: Panel) -> Self:
        # Under pandas' copy-on-write this copies nothing until the user writes; before pandas 3 it must copy.
        data = panel.data.copy(deep=False)
        for name in data.columns.unique():
            if name not in panel.names_read:
                del data[name]
        data = data if COPIES_ON_WRITE else data.copy()
        return cls(data, panel.entity, panel.time, panel.inside, dict(panel.evaluated), panel.learned)

    def take(self, units: np.ndarray) -> Self:
        return replace(self, units=units if self.units is None else self.units[units])

    def panel(self) -> Panel:
        panel = Panel(self.data, self.entity, self.time)
        panel.inside, panel.evaluated, panel.learned = self.inside, dict(self.evaluated), self.learned.copy()
        return panel if self.units is None else panel.take(self.units)
