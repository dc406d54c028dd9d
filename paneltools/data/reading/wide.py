"""Reshape columns such as sales2001 and sales2002 into a row for each period."""

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing
from paneltools.core.keys import Key
from paneltools.data.reading.dates import match_period
from paneltools.data.reading.headers import split_headers
from paneltools.data.reading.keys import sorted_key
from paneltools.data.reading.request import Request, folded
from paneltools.data.reading.times import read_times

Families = dict[str, dict[str, str]]  # {variable: {header: period}}


def find_families(names: list[str], request: Request) -> Families:
    """The columns to reshape. Under `variable` they are the bare periods, as the variable ""."""
    stubs = request.wide if isinstance(request.wide, tuple) else ()
    families: Families = {}
    spelling = {folded(stub): stub for stub in stubs}
    for name, (stub, period) in split_headers(names, request).items():
        families.setdefault(spelling.setdefault(folded(stub), stub), {})[name] = period
    bare = families.get("") or families.get("Y")  # Y2001 is a variable, unless one is asked for
    if request.variable is not None:
        if not bare:
            raise PanelError(
                f"With variable= and wide=True the numbers are in columns such as 2001 and 2002, but the file has "
                f"{listing(names)}. For a long file, pass value= instead of wide=."
            )
        return {"": bare}
    if len(stubs) == 1 and stubs[0] not in families and bare:
        return {stubs[0]: bare}
    if stubs:
        lacking = [stub for stub in stubs if stub not in families]
        families = {} if lacking else {stub: families[stub] for stub in stubs}
    else:  # one column alone, such as size2001, describes the entity
        lacking = ["sales"]
        families = {stub or "value": members for stub, members in families.items() if len(members) > 1}
    if not families:
        raise PanelError(
            f"The file has no columns such as {lacking[0]}2001 and {lacking[0]}2002; it has {listing(names)}. "
            'Name the variables to reshape, as in wide=["sales"], or leave wide out.'
        )
    return families


def other_frequencies(names: list[str], request: Request) -> set[str]:
    """The IMF sets 2019, 2019Q1 and 2019M1 side by side. These are the headers that `frequency` leaves out."""
    kinds = {}
    for name, (stub, period) in split_headers(names, request).items():
        found = match_period(period)
        if not stub and (found or (len(period) == 4 and period.isdecimal())):
            kinds[name] = found[0] if found else "Y"
    examples = {kind: name for name, kind in reversed(kinds.items())}
    if len(examples) < 2:
        return set()
    if request.frequency not in examples:
        choices = " or ".join(f'frequency="{kind}" for {name!r}' for kind, name in reversed(examples.items()))
        raise PanelError(f"The columns are periods of several lengths. Choose one: pass {choices}.")
    return {name for name, kind in kinds.items() if kind != request.frequency}


def lengthen(
    columns: dict[str, pd.Series], families: Families, entity: Key, request: Request
) -> tuple[dict[str, pd.Series], Key, Key, np.ndarray]:
    """The long columns, their keys, and their rows in the file. A period with no value at all makes no row."""
    typed = list(dict.fromkeys(period for members in families.values() for period in members.values()))
    ranks, times = sorted_key(np.arange(len(typed)), read_times(typed, request.time[0], request))
    rank_of, nrows = dict(zip(typed, ranks, strict=True)), len(entity[0])
    reshaped = {name for members in families.values() for name in members}
    constant = {name: column for name, column in columns.items() if name not in reshaped}

    stacked = {}
    for stub, members in families.items():
        if stub in constant or len({rank_of[period] for period in members.values()}) < len(members):
            clash = [stub, *members] if stub in constant else list(members)
            raise PanelError(f"The columns {listing(clash)} give {stub!r} twice for one period. Rename one.")
        filled = {name: period for name, period in members.items() if columns[name].notna().any()} or members
        pieces = [
            columns[name].set_axis(rank_of[period] * nrows + np.arange(nrows))
            for name, period in filled.items()
        ]
        stacked[stub] = pd.concat(pieces)
    long = pd.DataFrame(stacked).dropna(how="all")
    if long.empty:
        raise PanelError(f"The columns {listing(sorted(reshaped))} hold no values. Check the file.")
    long = long.take(np.lexsort(np.divmod(long.index.to_numpy(), nrows)))
    periods, rows = np.divmod(long.index.to_numpy(), nrows)
    if request.variable is not None:
        if absent := len(entity[1]) - len(np.unique(entity[0][rows])):
            request.doubts.append(f"{absent:,} of the entities have no value at all, and were left out.")
    elif absent := nrows - len(np.unique(rows)):
        request.doubts.append(
            f"{absent:,} of the file's rows have no value in any period, and were left out."
        )
    result = {name: column.take(rows) for name, column in constant.items()} | dict(long.items())
    return (
        {name: column.reset_index(drop=True) for name, column in result.items()},
        _used(entity[0][rows], entity[1]),
        _used(periods, times),
        rows,
    )


def _used(codes: np.ndarray, labels: pd.Index) -> Key:
    used, codes = np.unique(codes, return_inverse=True)
    return codes, labels[used]
