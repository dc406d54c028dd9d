"""The stationary equilibrium: the price at which firms' choices, entry and exit supply what is demanded."""

from dataclasses import dataclass

import numpy as np

from paneltools.core.errors import PanelError
from paneltools.structural.equilibrium.histogram import stationary_mass
from paneltools.structural.equilibrium.prices import clear_market
from paneltools.structural.models.firm_default.economy import Economy
from paneltools.structural.models.firm_default.firms import Outlook, enter, stationary_outlook
from paneltools.structural.models.firm_default.population import Plans, Year, carry

ACCEPTABLE_GAP = 5e-4  # in the log price, where a jump in supply leaves no exact solution on the grid
_MOST_GLUTS = 8
_REMEDY = "Move the parameters towards their defaults, or widen max_capital and max_debt, or use finer grids."


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The economy at a constant price."""

    outlook: Outlook
    plain: Outlook  # without loans, at the same price
    plans: Plans
    firms: np.ndarray  # (z, k, s)
    entrants: np.ndarray  # (z, k, s): those of `firms` in their first year
    value_error: float

    @property
    def year(self) -> Year:
        return Year(self.plans, self.outlook, self.plain)


class _NobodyLeaves(PanelError):
    """The mass of firms has no bound that can be computed."""


def at_price(economy: Economy, price: float, start: SteadyState | None = None) -> SteadyState:
    """The firms that a constant `price` sustains, whether or not it clears the market."""
    outlook, choices, error = stationary_outlook(economy, price, start.outlook if start else None)
    plain = outlook
    if economy.model.bg:
        plain, _, plain_error = stationary_outlook(
            economy.without_loans, price, start.plain if start else None
        )
        error = max(error, plain_error)
    entry, policy = enter(outlook, plain), choices.matrix()
    year = Year(Plans(economy, np.zeros_like(entry.mass), entry), outlook, plain)
    try:
        firms = stationary_mass(
            lambda mass: year.survivors(carry(mass, policy)),
            year.entrants if start is None else start.firms,
            entrants=year.entrants,
            tolerance=1e-9,
        )
    except PanelError as failure:
        raise _NobodyLeaves(str(failure)) from failure
    return SteadyState(
        outlook, plain, Plans(economy, carry(firms, policy), entry), firms, year.entrants, error
    )


def steady_state(economy: Economy, start: SteadyState | None = None) -> SteadyState:
    """The equilibrium, searched from `start` if its arrays fit."""
    shape = (*economy.output.shape, economy.model.cash_points)
    latest = start if start is not None and start.firms.shape == shape else None
    gluts = 0

    def implied(price: float) -> tuple[float, SteadyState | None]:
        nonlocal latest, gluts
        try:
            latest = at_price(economy, price, latest)
        except _NobodyLeaves:  # a price so high that firms pile up is a glut, and the search moves down
            gluts += 1
            if gluts == _MOST_GLUTS:
                raise PanelError(
                    f"The distribution of firms did not converge at {gluts} prices (the last: {price:.3g}): firms "
                    "enter and almost none default, so their number has no bound. Raise the fixed cost f."
                ) from None
            return 0.0, None
        return latest.plans.clearing_price(), latest

    found = clear_market(
        implied,
        1.0 if start is None else start.outlook.price,
        tolerance=1e-7,
        acceptable=ACCEPTABLE_GAP,
        damping=0.25,
        max_step=0.15,
        remedy=_REMEDY,
    )
    assert found.state is not None
    return found.state


def at_fixed_price(economy: Economy, start: SteadyState) -> SteadyState:
    """The firms that another steady state's price sustains in this economy."""
    try:
        return at_price(economy, start.outlook.price, start)
    except _NobodyLeaves:
        raise PanelError(
            "At this price firms enter and almost none default, so their number has no bound. Choose a smaller bg, "
            "or let the price adjust by solving the model with it."
        ) from None


def doubts(state: SteadyState) -> list[str]:
    """Warnings for a solution that leans on the edge of a grid."""
    economy = state.outlook.economy
    model, chosen = economy.model, state.plans.chosen / state.plans.chosen.sum()
    funds = economy.funds(state.outlook.risk(economy.chain))
    could_raise_more = funds[..., -1] > funds[..., :-1].max(axis=2) + 1e-6
    edges = {
        "choose the least capital on the grid. Lower min_capital": chosen[:, 0].sum(),
        "choose the most capital on the grid. Raise max_capital": chosen[:, -1].sum(),
        "could borrow more than the grid allows. Raise max_debt": chosen[could_raise_more].sum(),
    }
    found = [f"{share:.1%} of firms {text}." for text, share in edges.items() if share > 1e-3]
    if np.log(state.plans.entry.cutoff) > economy.log_signals[-2]:
        found.append(
            "Only signals at or above the highest productivity state enter, so the grid decides on entry. "
            f"Raise productivity_points from {model.productivity_points}."
        )
    return found
