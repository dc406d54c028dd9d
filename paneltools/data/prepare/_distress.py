"""Zombie firms, and the time left to an exit."""

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_between, check_integer
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.data.prepare._arguments import row_values
from paneltools.data.prepare._shifts import source_rows


def zombie(
    data: pd.DataFrame,
    profit: str,
    interest: str | None = None,
    age: str | None = None,
    *,
    years: int = 3,
    min_age: float = 10,
    coverage: float = 1.0,
    entity: Entity = None,
    time: str | None = None,
) -> pd.Series:
    """Flag mature firms whose profit has not covered their interest for `years` periods in a row.

    A period is weak if ``profit < 0`` or ``profit < coverage * interest``.

    Parameters
    ----------
    data : DataFrame
        The panel, in any row order.
    profit, interest, age : str
        Columns. Without `interest` only losses count, and without `age` any firm can be a zombie.
    years : int
        The weak periods needed, this one included. In quarterly data they are quarters.
    min_age, coverage : float
        The youngest age of a zombie, and the interest coverage ratio below which a period is weak.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    Series
        1 if all the periods are weak and the firm is old enough; 0 if one is known not to be weak, or the
        firm is too young; otherwise NaN, as in a firm's first years and after a gap.

    References
    ----------
    Kim (2023), "Government-Backed Financing and Aggregate Productivity".

    Examples
    --------
    >>> data = pd.DataFrame({"firm": 1, "year": range(2014, 2018), "profit": [-1, -1, -1, 2]})
    >>> pt.prepare.zombie(data, "profit", entity="firm", time="year").tolist()
    [nan, nan, 1.0, 0.0]
    """
    check_integer("years", years, 1, 1000)
    check_between("min_age", min_age)
    check_between("coverage", coverage, 0, ends="[)")
    panel = Panel(data, entity, time)
    profits = row_values(panel, profit, "profit")
    owed = np.zeros(panel.nrows) if interest is None else coverage * row_values(panel, interest, "interest")
    if (owed < 0).sum() > (owed > 0).sum():
        raise PanelError(f"{interest!r} is mostly negative. Give interest expense as a positive amount.")
    weak = np.where((profits < 0) | (profits < owed), 1.0, np.where(profits >= owed, 0.0, np.nan))
    if years > 1:
        source_rows(panel, 1)
    conditions = [weak, *(panel.lag(weak, back) for back in range(1, years))]
    if age is not None:
        ages = row_values(panel, age, "age")
        conditions.append(np.where(np.isnan(ages), np.nan, ages >= min_age))
    met = np.array(conditions)  # (condition, row): 1, 0 or unknown
    return pd.Series(np.where((met == 0).any(axis=0), 0.0, met.min(axis=0)), panel.data.index, name="zombie")


def time_to_exit(
    data: pd.DataFrame, exit: str | bool = True, *, entity: Entity = None, time: str | None = None
) -> pd.Series:
    """The calendar periods until an entity's last row before it exits: 0 there, and NaN if it stays.

    Parameters
    ----------
    data : DataFrame
        The panel, in any row order.
    exit : str or True
        A column that is 1 in the last row of an entity that exits and 0 elsewhere. True takes any last
        row before the panel's last period as an exit.
    entity, time : str, optional
        The columns, if the index does not give them.

    Examples
    --------
    >>> data = pd.DataFrame({"firm": 1, "year": [2014, 2015, 2017], "closed": [0, 0, 1]})
    >>> pt.prepare.time_to_exit(data, "closed", entity="firm", time="year").tolist()
    [3.0, 2.0, 0.0]
    """
    if exit is not True and not isinstance(exit, str):
        raise PanelError(f"exit takes the name of a 0/1 column, or True to infer it, not {exit!r:.60}.")
    panel = Panel(data, entity, time)
    panel.require("time_to_exit")
    exits = panel.exits(exit)
    last = np.full(len(panel.entities), np.nan)
    last[panel.entity_codes[exits]] = panel.periods[exits]
    return pd.Series(last[panel.entity_codes] - panel.periods, panel.data.index, name="time_to_exit")
