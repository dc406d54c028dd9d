"""What the user asked of a file, checked once."""

import codecs
import numbers
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.calendar import check_step
from paneltools.core.errors import PanelError, check_choice, check_flags


def tidy_name(name: object) -> str:
    """A header without stray spaces, line breaks or invisible marks."""
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    text = "" if name is None else str(name).replace("\ufeff", "").replace("\u200b", "")
    return " ".join(unicodedata.normalize("NFC", text).split())


def folded(name: object) -> str:
    """A header as it is compared with the user's name for it."""
    return tidy_name(name).casefold()


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `read_panel`, and the doubts that reading raises."""

    entity: tuple[str, ...]
    time: tuple[str, ...]
    encoding: str | None
    sep: str | None
    decimal: str | None
    dayfirst: bool | None
    date_format: str | None
    frequency: str | None
    missing: Any
    text: tuple[str, ...]
    wide: bool | tuple[str, ...]
    sheet: str | int | None
    value_labels: bool
    missing_keys: str
    where: Any
    variable: str | None
    value: str | None
    columns: tuple[str, ...] | None
    step: int | str | None
    doubts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, [None, ".", ","])
        check_choice("dayfirst", self.dayfirst, [None, True, False])
        check_choice("frequency", self.frequency, [None, "Y", "Q", "M", "D"])
        check_choice("missing_keys", self.missing_keys, ["raise", "drop"])
        check_flags(value_labels=self.value_labels)
        for name in ("encoding", "sep", "date_format", "variable", "value"):
            if not isinstance(getattr(self, name), str | None):
                raise PanelError(f"{name} takes one piece of text, not {getattr(self, name)!r:.60}.")
        if len(self.time) > (1 if self.wide else 2):
            raise PanelError('time takes one name or, for a long file, two as in ["year", "quarter"].')
        if both := [name for name in self.entity if name in self.time]:
            raise PanelError(f"entity and time both name {both[0]!r}. They must be different columns.")
        check_step(self.step)
        self._check_variable()
        self._check_where()
        if self.sep is not None and (len(self.sep) != 1 or not self.sep.isascii() or self.sep in '"\r\n'):
            raise PanelError(f'sep takes one character, such as ";", "\\t" or " ", not {self.sep!r}.')
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise PanelError(
                f'encoding={self.encoding!r} is not a known encoding. Try "utf-8", "cp1252" or "cp949".'
            ) from None

    def _check_variable(self) -> None:
        if self.value is not None and (self.variable is None or self.wide):
            raise PanelError(
                "value= is for a long file, together with variable=. Leave it out, or give both."
            )
        if self.variable is not None and self.value is None and self.wide is not True:
            raise PanelError(
                "With variable=, say where the numbers are: value= names their column, and wide=True takes them "
                "from columns such as 2001 and 2002."
            )
        named = [folded(name) for name in (*self.keys, self.variable, self.value) if name is not None]
        if self.variable is not None and len(set(named)) < len(named):
            raise PanelError("entity, time, variable and value must name different columns.")

    def _check_where(self) -> None:
        if not isinstance(self.where, Mapping | None):
            raise PanelError(f'where takes a dict, as in {{"indfmt": "INDL"}}, not {self.where!r:.60}.')
        for name, values in self.conditions.items():
            if not values or not all(pd.api.types.is_scalar(one) and not pd.isna(one) for one in values):
                raise PanelError(
                    f"where takes a value or a list of values for {name!r}, not {values!r:.60}. A "
                    'blank cell is "".'
                )

    @cached_property
    def conditions(self) -> dict[str, list[Any]]:
        """`where`, with a list for each column."""
        return {name: _listed(values) for name, values in (self.where or {}).items()}

    @property
    def keys(self) -> list[str]:
        """The columns that the file must have."""
        return [*self.entity, *(() if self.wide else self.time)]

    @cached_property
    def _missing(self) -> list[Any]:
        return [] if self.missing is None else _listed(self.missing)

    @cached_property
    def missing_texts(self) -> frozenset[str]:
        return frozenset(str(mark).strip() for mark in self._missing)

    @cached_property
    def missing_numbers(self) -> list[float]:
        return [
            float(mark)
            for mark in self._missing
            if isinstance(mark, numbers.Real) or str(mark).removeprefix("-").replace(".", "", 1).isdecimal()
        ]

    def is_marked(self, column: pd.Series) -> np.ndarray:
        """Where a column of numbers has a mark of `missing`. In 32 bits, -99.9 is another number than in 64."""
        marks = np.array(self.missing_numbers)
        if str(column.dtype).lower() in ("float32", "float[pyarrow]"):
            with np.errstate(over="ignore"):
                marks = marks.astype(np.float32).astype(float)
        return np.isin(column.to_numpy(dtype=float, na_value=np.nan), marks)

    def is_time(self, name: str) -> bool:
        return folded(name) in map(folded, self.time)

    def keeps_as_text(self, name: str) -> bool:
        return folded(name) in map(folded, self.text)
