"""Several rows for one entity and period: spread into columns by `variable=`, or else refused."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_size, listing
from paneltools.core.keys import Key, what_differs
from paneltools.data.reading.cells import Cells, Column, as_cells, as_text
from paneltools.data.reading.numerals import parse_number
from paneltools.data.reading.request import Request

_SCALE = re.compile(
    r"scale|unit_mult|unit multiplier|powercode( code)?", re.IGNORECASE
)  # the IMF's and OECD's


def variable_key(column: Column, request: Request) -> Key:
    """The variables' names, in the file's order."""
    cells = as_cells(column)
    ranks, names = pd.factorize(pd.Index(list(map(as_text, cells.values))))
    if "" in names:
        raise PanelError(
            f"The variable column {request.variable!r} is blank in some rows. Fill it in, or list the variables "
            f"to keep, as in where={{{request.variable!r}: [...]}}."
        )
    return ranks[cells.codes], names


def combined(keys: Sequence[Key]) -> np.ndarray:
    """One number for each combination, counted from 0 in the file's order."""
    codes = keys[0][0]
    for part, labels in keys[1:]:
        codes = codes.astype(np.int64) * len(labels) + part
        codes = pd.factorize(codes)[0]
    return codes


def refuse_repeats(
    keys: dict[str, Key], columns: dict[str, Column], rows: np.ndarray | None, request: Request
) -> None:
    """`rows` are the rows of `columns` that the keys' rows came from, if they are not the same."""
    if len(keys) == 2 and _surely_distinct(*keys.values()):
        return
    codes = combined(list(keys.values()))
    repeats = np.flatnonzero(pd.Index(codes).duplicated())
    if not len(repeats):
        return
    first = ", ".join(f"{name} {labels[part[repeats[0]]]}" for name, (part, labels) in keys.items())
    pair = np.flatnonzero(codes == codes[repeats[0]])[:2]
    pair = pair if rows is None else rows[pair]
    shown = pd.DataFrame({name: _two_cells(column, pair) for name, column in columns.items()})
    spread = 'variable="column"' if request.wide else 'variable="column" and value="column"'
    raise PanelError(
        f"A panel has one row for each {' and '.join(keys)}, but {len(repeats):,} of the rows repeat an earlier "
        f"one (the first: {first}). {what_differs(shown)} Keep one kind of row with "
        f'where={{"column": "value"}}, make each kind a column with {spread}, or name two columns as the entity.'
    )


def _surely_distinct(entity: Key, time: Key) -> bool:
    """A quick look, where the grid is small enough."""
    if len(entity[1]) * len(time[1]) > 64 * len(entity[0]):
        return False
    seen = np.zeros((len(entity[1]), len(time[1])), dtype=bool)
    seen[entity[0], time[0]] = True
    return bool(np.count_nonzero(seen) == len(entity[0]))


def _two_cells(column: Column, pair: np.ndarray) -> pd.Series:
    if not isinstance(column, Cells):
        return column.iloc[pair].reset_index(drop=True)
    cells = [column.values[code] for code in column.codes[pair]]
    numbers = [parse_number(cell or "0", ".") or parse_number(cell, ",") for cell in cells]
    is_numbers = all(numbers) and numbers[0] != numbers[1]
    parsed = [one[0] if one and cell != "" else np.nan for one, cell in zip(numbers, cells, strict=True)]
    return pd.Series(parsed if is_numbers else cells)


def is_constant(column: Column, groups: np.ndarray) -> bool:
    """Whether a column has one value within each group. A blank counts as a value."""
    if isinstance(column, Cells):  # whose values may repeat, once stripped
        codes = pd.factorize(np.array(column.values, dtype=object))[0][column.codes]
    else:
        codes = pd.factorize(column)[0]
    one = np.empty(groups.max() + 1, dtype=codes.dtype)
    one[groups] = codes
    return bool((one[groups] == codes).all())


def doubt_scales(
    columns: dict[str, Column], rows: np.ndarray | None, variable: Key, values: pd.Series, request: Request
) -> None:
    """Millions for one country and billions for another would share a column, and their scale may be left out."""
    codes, names = variable
    for name in filter(_SCALE.fullmatch, columns):
        cells = as_cells(columns[name])
        kinds, scales = pd.factorize(pd.Index(list(map(as_text, cells.values))))
        kinds = kinds[cells.codes if rows is None else cells.codes[rows]]
        stated = values.notna().to_numpy() & (scales != "")[kinds]
        owners, used = np.divmod(
            np.unique(codes[stated].astype(np.int64) * len(scales) + kinds[stated]), len(scales)
        )
        if len(mixed := np.flatnonzero(np.bincount(owners) > 1)):
            request.doubts.append(
                f"The column {name!r} gives more than one scale for {listing(names[mixed])} (for the first: "
                f"{listing(scales[used[owners == mixed[0]]])}), and the numbers were not converted. Read each "
                f"scale apart, with where={{{name!r}: ...}}, and convert it."
            )
            return


def spread(
    columns: dict[str, pd.Series], values: pd.Series, entity: Key, time: Key, variable: Key, request: Request
) -> tuple[dict[str, pd.Series], Key, Key]:
    """A row for each entity and period, with the other columns and then a column for each variable."""
    codes, names = variable
    if clashes := [name for name in names if name in (*columns, *request.keys, *request.time)]:
        raise PanelError(
            f"The variable {clashes[0]!r} has the name of another column. Leave out that column with columns=, "
            "or the variable with where=."
        )
    groups = combined([entity, time])
    firsts = np.unique(groups, return_index=True)[1]
    check_size(len(firsts) * len(names), f"A table of {len(names):,} variables", "Choose some with where=.")
    sources = np.full((len(names), len(firsts)), -1)
    sources[codes, groups] = np.arange(len(codes))
    result = {name: column.take(firsts).reset_index(drop=True) for name, column in columns.items()}
    for name, rows in zip(names, sources, strict=True):
        result[name] = pd.Series(values.array.take(rows, allow_fill=True))
    return result, (entity[0][firsts], entity[1]), (time[0][firsts], time[1])
