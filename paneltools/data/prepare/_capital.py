"""The capital stock and its user cost."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_choice, check_flags, unknown, warn
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.data.prepare._arguments import Quantity, refuse_rows, row_values
from paneltools.data.prepare._shifts import source_rows

_SOURCES = ("debt", "shares", "retained")


def perpetual_inventory(
    data: pd.DataFrame,
    investment: Quantity,
    initial: Quantity,
    depreciation: Quantity,
    *,
    price: Quantity = 1.0,
    timing: str = "end",
    gaps: str = "restart",
    entity: Entity = None,
    time: str | None = None,
) -> pd.Series:
    """The real capital stock, K(t) = (1 - depreciation) K(t-1) + investment(t) / price(t).

    Parameters
    ----------
    data : DataFrame
        The panel, in any row order. The next four are each a column's name, a Series or a number.
    investment
        Nominal investment.
    initial
        The nominal stock, such as its book value. An entity starts at ``initial / price`` in its first
        period that has both; later values are used only to restart.
    depreciation
        The rate for one period, as a share.
    price
        The price index of investment goods. Multiply the result by it for the stock at replacement cost.
    timing : {"end", "start"}
        "end" is the stock at the end of the period, as in a balance sheet. "start" is the opening stock,
        K(t+1) = (1 - depreciation(t)) K(t) + investment(t) / price(t), and `initial` is an opening stock.
    gaps : {"restart", "missing"}
        After a missing period or input, start again from `initial`, or leave all later periods missing.
    entity, time : str, optional
        The columns, if the index does not give them.

    References
    ----------
    Breitung, Chirinko and von Kalckreuth (2003), equation B-1; Gilchrist and Sim (2007), equation 25.

    Examples
    --------
    >>> data = pd.DataFrame({"firm": 1, "year": [1, 2, 3], "capex": [5, 20, 0], "book": [100, 90, 80]})
    >>> pt.prepare.perpetual_inventory(data, "capex", "book", 0.1, entity="firm", time="year").tolist()
    [100.0, 110.0, 99.0]
    """
    check_choice("timing", timing, ["end", "start"])
    check_choice("gaps", gaps, ["restart", "missing"])
    panel = Panel(data, entity, time)
    panel.require("A perpetual inventory")
    previous = source_rows(panel, 1)
    prices = _positive(panel, price, "price")
    surviving = 1 - _share(panel, depreciation, "depreciation")
    added = row_values(panel, investment, "investment") / prices
    opening = row_values(panel, initial, "initial") / prices
    if timing == "start":
        surviving, added = panel.lag(surviving), panel.lag(added)

    stock = np.full(panel.nrows + 1, np.nan)  # the last item answers for the row -1
    may_start = np.ones(len(panel.entities), dtype=bool)
    order = np.argsort(panel.periods, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(panel.periods[order])) + 1):
        entities = panel.entity_codes[rows]
        carried = surviving[rows] * stock[previous[rows]] + added[rows]
        stock[rows] = np.where(np.isnan(carried) & may_start[entities], opening[rows], carried)
        if gaps == "missing":
            may_start[entities] &= np.isnan(stock[rows])
    _doubt_not_positive(panel, stock[:-1], "capital stock", "Check the sign and the units of investment.")
    return pd.Series(stock[:-1], panel.data.index, name="capital")


def user_cost(
    data: pd.DataFrame,
    interest: Quantity,
    depreciation: Quantity,
    *,
    inflation: Quantity = 0.0,
    tax: Quantity = 0.0,
    allowances: Quantity | Mapping[str, Quantity] | None = None,
    allowance_rate: Quantity | None = None,
    investment_price: Quantity = 1.0,
    output_price: Quantity = 1.0,
    finance: Mapping[str, Quantity] | None = None,
    stocks: bool = False,
    personal_tax: Quantity = 0.0,
    gains_tax: Quantity = 0.0,
    discrimination: Quantity = 1.0,
    entity: Entity = None,
    time: str | None = None,
) -> pd.Series:
    """The user cost of capital, pI (1 - A) (rho - inflation + depreciation) / (p (1 - tax)).

    It is averaged over sources of finance, whose discount rates rho are ``interest * (1 - tax)`` for debt,
    ``interest / discrimination`` for new shares, and ``interest * (1 - personal_tax) / (1 - gains_tax)`` for
    retained earnings. Each quantity is a column's name, a Series or a number; rates are shares, not percent.

    Parameters
    ----------
    data : DataFrame
        The panel. Only ``stocks=True`` needs its entities and periods.
    interest, depreciation, inflation
        The nominal interest rate, economic depreciation, and expected inflation of investment goods' prices.
    tax
        The corporate tax rate.
    allowances
        A, the present value of the tax saved on a unit of investment (so it includes the tax rate), or a
        dict of it by source. The default is none.
    allowance_rate
        Instead of `allowances`, the declining-balance rate d of tax depreciation: A = tax * d / (d + rho).
    investment_price, output_price
        pI and p.
    finance : dict, optional
        The new funds from "debt", "shares" and "retained", as amounts or weights. A negative one counts as 0,
        and the rest are scaled to sum to 1. The default is retained earnings alone.
    stocks : bool
        `finance` gives balance-sheet stocks, and the weights are their increases. The stocks themselves are
        the weights in a first period, after a gap, and where none rose.
    personal_tax, gains_tax, discrimination
        The owners' tax rates on interest and on capital gains, and King's theta: the dividend that they
        receive for a unit of retained earnings forgone. It is 1 / (1 - tax) under full imputation.
    entity, time : str, optional
        The columns, if the index does not give them.

    References
    ----------
    King and Fullerton (1984), The Taxation of Income from Capital; Breitung, Chirinko and von Kalckreuth
    (2003), Appendix A.

    Examples
    --------
    >>> data = pd.DataFrame({"rate": [0.05, 0.10]})
    >>> pt.prepare.user_cost(data, "rate", 0.1, tax=0.4, allowances=0.25, finance={"debt": 1}).round(4).tolist()
    [0.1625, 0.2]
    """
    check_flags(stocks=stocks)
    if allowances is not None and allowance_rate is not None:
        raise PanelError("Give allowances (their present value) or allowance_rate, not both.")
    panel = Panel(data, entity, time)
    rate, taxed = _rate(panel, interest, "interest"), _share(panel, tax, "tax", below_one=True)
    after_gains_tax = 1 - _share(panel, gains_tax, "gains_tax", below_one=True)
    discount = {
        "debt": rate * (1 - taxed),
        "shares": rate / _positive(panel, discrimination, "discrimination"),
        "retained": rate * (1 - _share(panel, personal_tax, "personal_tax")) / after_gains_tax,
    }
    wear = _share(panel, depreciation, "depreciation") - _rate(panel, inflation, "inflation")
    cost = np.zeros(panel.nrows)
    for source, weight in _finance_weights(panel, finance, stocks).items():
        if allowance_rate is None:
            saved = _allowances(panel, allowances, source)
        else:
            written_off = _share(panel, allowance_rate, "allowance_rate")
            saved = taxed * written_off / np.where(written_off == 0, 1, written_off + discount[source])
        cost += np.where(weight == 0, 0, weight * (1 - saved) * (discount[source] + wear))
    cost *= _positive(panel, investment_price, "investment_price") / (1 - taxed)
    cost /= _positive(panel, output_price, "output_price")
    _doubt_not_positive(
        panel, cost, "user cost", "There inflation exceeds the discount rate plus depreciation."
    )
    return pd.Series(cost, panel.data.index, name="user_cost")


def _finance_weights(
    panel: Panel, finance: Mapping[str, Quantity] | None, stocks: bool
) -> dict[str, np.ndarray]:
    if finance is None and not stocks:
        finance = {"retained": 1.0}
    if not isinstance(finance, Mapping) or not finance:
        raise PanelError('finance takes a dict by source, such as {"debt": "loans", "retained": "reserves"}.')
    for source in finance:
        if source not in _SOURCES:
            raise unknown("source of finance", source, _SOURCES)
    funds = np.column_stack([row_values(panel, value, f"finance[{key!r}]") for key, value in finance.items()])
    if stocks:
        increases = np.maximum(funds - panel.lag(funds), 0)
        funds = np.where(increases.sum(axis=1, keepdims=True) > 0, increases, funds)
    funds = np.maximum(funds, 0)
    totals = funds.sum(axis=1, keepdims=True)
    if unfunded := int((totals == 0).sum()):
        warn(f"In {unfunded:,} of the rows no source of finance is positive, so the user cost is missing.")
    return dict(zip(finance, (funds / np.where(totals > 0, totals, np.nan)).T, strict=True))


def _allowances(
    panel: Panel, allowances: Quantity | Mapping[str, Quantity] | None, source: str
) -> np.ndarray:
    if isinstance(allowances, Mapping):
        if source not in allowances:
            raise PanelError(f"allowances has no value for {source!r}. Give one for each source of finance.")
        allowances = allowances[source]
    return _share(panel, 0.0 if allowances is None else allowances, "allowances")


def _share(panel: Panel, value: Quantity, name: str, *, below_one: bool = False) -> np.ndarray:
    values = row_values(panel, value, name)
    wrong = (values < 0) | (values >= 1 if below_one else values > 1)
    refuse_rows(panel, wrong, values, f"{name} must be a share between 0 and 1 (0.1 for 10%)")
    return values


def _positive(panel: Panel, value: Quantity, name: str) -> np.ndarray:
    values = row_values(panel, value, name)
    refuse_rows(panel, values <= 0, values, f"{name} must be positive")
    return values


def _rate(panel: Panel, value: Quantity, name: str) -> np.ndarray:
    """A rate above 100% can be true, so it is only doubted."""
    values = row_values(panel, value, name)
    if 2 * (np.abs(values) > 1).sum() > np.isfinite(values).sum():
        warn(f"{name} is above 100% in most rows. If it is in percent, divide it by 100.")
    return values


def _doubt_not_positive(panel: Panel, values: np.ndarray, name: str, remedy: str) -> None:
    if (wrong := values <= 0).any():
        first = panel.locate(int(wrong.argmax()))
        warn(f"The {name} is not positive in {wrong.sum():,} of the rows (the first: {first}). {remedy}")
