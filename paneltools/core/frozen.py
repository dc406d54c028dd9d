"""The base of values that users hold and must not be able to change by accident."""

import sys
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from paneltools.core.door import guard_methods
from paneltools.core.errors import PanelError
from paneltools.report.tables import Summary, Table


class Refused(NamedTuple):
    """Stands in a field that this value cannot give. Reading the field raises the reason."""

    reason: str


class Frozen:
    """For frozen dataclasses: a public frame, array or dict is handed out as a copy.

    So ``fit.params *= 100`` on the user's side cannot reach the result. In a loop, read an attribute once.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        guard_methods(cls)

    def _replaced(self, **changes: Any) -> Self:
        """`dataclasses.replace`, without the copies that reading each field would make."""
        kept = {one.name: vars(self)[one.name] for one in fields(self)}  # type: ignore[arg-type]
        return type(self)(**kept | changes)

    if not TYPE_CHECKING:  # a type checker would take any attribute to exist

        def __getattribute__(self, name):  # noqa: ANN001, ANN204
            value = object.__getattribute__(self, name)
            if isinstance(value, Refused):
                raise PanelError(value.reason)
            if name[0] != "_" and isinstance(value, pd.Series | pd.DataFrame | np.ndarray | dict):
                return value.copy()
            return value


class Reported(Frozen):
    """A frozen value that prints as its summary. Declare the dataclass with ``repr=False``."""

    def summary(self) -> Summary | Table:
        """The printed form, which also has `to_latex()`, `to_html()` and `to_markdown()`."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        summary, shown = self.summary(), _warnings_of_this_cell()
        notes = [note for note in summary.notes if note.removeprefix("Warning: ") not in shown]
        return replace(summary, notes=notes).to_html()


def _warnings_of_this_cell() -> set[str]:
    """Python records the warnings that it shows, and IPython clears that record before each cell."""
    names = vars(sys.modules["__main__"])
    registry = names.get("__warningregistry__", {}) if "get_ipython" in names else {}
    return {key[0] for key in registry if isinstance(key, tuple)}
