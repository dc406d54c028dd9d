"""Columns whose type is not yet known, and the spellings of a missing value."""

import string
import unicodedata
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

# Missing in any column: the marks of Stata, R, pandas, databases and Excel in several languages.
MISSING = frozenset(
    [
        "",
        ".",
        "..",
        "...",
        "…",
        "NA",
        "N/A",
        "n/a",
        "n.a.",
        "N.A.",
        "n.a",
        "NaN",
        "nan",
        "NaT",
        "<NA>",
        "NULL",
    ]
    + ["null", "\\N", "#N/A", "#N/A N/A", "#NA", "#NV", "#N/D", "#N/B", "#DIV/0!", "#VALUE!", "#WERT!"]
    + ["#VALEUR!", "#REF!", "#NUM!", "#NAME?", "#NULL!"]
    + [f".{letter}" for letter in string.ascii_lowercase]
)
# Among numbers or dates, in any letter case. In a column of text these could be values.
MISSING_AMONG_NUMBERS = frozenset(
    {mark.lower() for mark in MISSING}
    | {"none", "missing", "n. a.", "n.d.", "n.s.", "k.a.", ":", "-nan", "._"}
)


@dataclass(frozen=True, eq=False)
class Cells:
    """A column as its distinct values and each row's code, so that a value is examined only once.

    A value is stripped text ("" for a blank) or, from a workbook, a number, boolean or date.
    """

    codes: np.ndarray
    values: list[Any]

    @classmethod
    def of(cls, column: Any) -> Self:
        codes, distinct = pd.factorize(column)
        values = np.asarray(distinct, dtype=object).tolist()
        if all_text(values) and (joined := "".join(values)).isascii() and '="' not in joined:
            values = list(map(str.strip, values))
        else:
            values = [_stripped(value) if isinstance(value, str) else value for value in values]
        if len(codes) and codes.min() < 0:
            codes, values = np.where(codes < 0, len(values), codes), [*values, ""]
        return cls(codes, values)

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: np.ndarray) -> Self:
        """These rows, without the values that only other rows had."""
        codes, used = pd.factorize(self.codes[rows])
        return type(self)(codes, [self.values[at] for at in used])

    def spread(self, converted: Any) -> pd.Series:
        """The column, from one converted item for each of `values`."""
        return pd.Series(pd.Series(converted).array.take(self.codes), copy=False)


def all_text(values: list[Any]) -> bool:
    return set(map(type, values)) <= {str}


def _stripped(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip("\ufeff\u200b")
    text = text.strip()
    # ="007" is how exports keep Excel from dropping leading zeros.
    return text[2:-1] if text[:2] == '="' and text[-1] == '"' else text


Column: TypeAlias = Cells | pd.Series


def as_cells(column: Column) -> Cells:
    return column if isinstance(column, Cells) else Cells.of(column)


def as_text(value: Any) -> str:
    """A cell as it was typed: Excel holds the code 12 as 12.0."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def is_unusual(mark: str | None, sep: str) -> bool:
    """Whether files with this separator mostly have the other decimal mark."""
    return (sep, mark) in ((";", "."), (",", ","), ("\t", ","))


@dataclass(frozen=True, eq=False)
class RawTable:
    """What a format's reader hands on: columns that are either typed or still `Cells`."""

    names: list[str]
    columns: list[Column]
    decimal_marks: frozenset[str] = frozenset()  # those that the typed columns were seen to use
    sep: str = ""
    labels: dict[str, str] = field(default_factory=dict)
