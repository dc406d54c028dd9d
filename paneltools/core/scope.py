"""The caller's own functions and constants that a formula uses, kept with its specification."""

import copy
import datetime
import numbers
import pickle
import re
from collections.abc import Container, Iterable
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import caller
from paneltools.core.portable import dumps

_NAME = re.compile(r"(?<![\w.])([^\W\d]\w*)\s*([(.]?)")
_DATES = (datetime.date, datetime.timedelta, pd.Period)
_CONSTANTS = (numbers.Number, np.generic, str, list, tuple, dict, set, frozenset, range, *_DATES)


class Scope(dict[str, Any]):
    """Names and their values at the time the formula was given.

    Arrays and frames are left out: they would not follow their rows into a subsample or a bootstrap draw.
    """

    @classmethod
    def of_caller(cls, texts: Iterable[str], depth: int = 0) -> "Scope":
        """What `texts` use of the nearest frame outside paneltools, or of the one `depth` calls further out.

        An estimator's function outside the package gives ``depth=1``, to see its own caller's names.
        """
        frame, _ = caller()
        for _ in range(depth):
            frame = frame.f_back or frame
        visible = {**frame.f_globals, **frame.f_locals}
        scope = cls()
        for text in texts:
            for match in _NAME.finditer(text if isinstance(text, str) else ""):
                name, value = match[1], visible.get(match[1])
                is_argument = text.count("(", 0, match.start()) > text.count(")", 0, match.start())
                if value is np and name == "np":
                    continue  # every formula has it
                # A term on its own is always a column.
                if _is_code(value) and (is_argument or match[2]):
                    scope[name] = value
                elif isinstance(value, _CONSTANTS) and is_argument:
                    scope[name] = copy.copy(value)
        return scope

    def beside(self, columns: Container[str], texts: Iterable[str]) -> "Scope":
        """Without the functions that a column hides, which may not even pickle."""
        called = {match[1] for text in texts for match in _NAME.finditer(text) if match[2] == "("}
        return Scope(
            {
                name: value
                for name, value in self.items()
                if name not in columns or name in called or not _is_code(value)
            }
        )

    def __hash__(self) -> int:  # type: ignore[override]  # filled once, when the formula is given
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return (_restore, (dumps(dict(self)),)) if self else (Scope, ())


def _is_code(value: Any) -> bool:
    return isinstance(value, ModuleType) or callable(value)


def _restore(payload: bytes) -> Scope:
    return Scope(pickle.loads(payload))
