"""Pieces that Dask holds. Functions travel to them, and only their small values travel back."""

import re
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

from paneltools.core.errors import PanelError
from paneltools.core.parallel import quiet_single_thread
from paneltools.core.pieces import Pieces, total

FAN_IN = 8  # values that one task adds up
NAMED_ROW: ContextVar[int] = ContextVar("named_row", default=-1)  # a piece sets it as it words a refusal

_ROW_COUNT = re.compile(r"[\d,]+(?= of the rows)")


class Fault(NamedTuple):
    """A piece's refusal, which takes the place of its value."""

    message: str
    position: int  # in the data, of the row that the message names; -1 if it names none


class RemotePieces(Pieces):
    """The items are Dask's delayed values. Dask knows how each was made, and makes it again if a worker is lost.

    With an `opener`, functions are given ``opener(item)``.
    """

    is_local = False

    def __init__(self, items: Sequence[Any], opener: Callable[[Any], Any] | None = None) -> None:
        self.items, self.opener = items, opener

    def _delayed(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> list[Any]:
        import dask

        task = dask.delayed(_Task(self.opener, function, arguments), pure=False)
        return [task(item) for item in self.items]

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        import dask

        values = list(dask.compute(*self._delayed(function, arguments)))
        if faults := [value for value in values if isinstance(value, Fault)]:
            raise PanelError(_joined(faults).message)
        return values

    def then(self, function: Callable[..., Any], *arguments: Any) -> "RemotePieces":
        import dask

        return RemotePieces(dask.persist(*self._delayed(function, arguments)))

    def sum(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The tree of additions is fixed by the count of pieces, whichever workers hold them."""
        import dask

        level = self._delayed(function, arguments)
        while len(level) > 1:
            level = [dask.delayed(_added)(*level[at : at + FAN_IN]) for at in range(0, len(level), FAN_IN)]
        if isinstance(value := level[0].compute(), Fault):
            raise PanelError(value.message)
        return value


class _Task:
    """A call on one piece. As an object it keeps Dask from searching the arguments for its own collections."""

    def __init__(self, opener: Any, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.opener, self.function, self.arguments = opener, function, arguments
        self.__name__ = getattr(function, "__name__", "piece").strip("_")  # for Dask's dashboard

    def __call__(self, item: Any) -> Any:
        if isinstance(item, Fault):
            return item
        NAMED_ROW.set(-1)
        try:
            with quiet_single_thread():
                return self.function(item if self.opener is None else self.opener(item), *self.arguments)
        except PanelError as error:
            return Fault(str(error), NAMED_ROW.get())


def _added(*values: Any) -> Any:
    faults = [value for value in values if isinstance(value, Fault)]
    return _joined(faults) if faults else total(values)


def _joined(faults: list[Fault]) -> Fault:
    """The refusal that the whole data would get: the earliest, with the rows of all that have its cause."""
    first = min(faults, key=lambda fault: fault.position)
    cause, count = _ROW_COUNT.split(first.message)[0], 0
    for fault in faults:
        if (match := _ROW_COUNT.search(fault.message)) and fault.message[: match.start()] == cause:
            count += int(match[0].replace(",", ""))
    return first._replace(message=_ROW_COUNT.sub(f"{count:,}", first.message, count=1))
