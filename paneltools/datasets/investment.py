"""Simulated firms that follow the investment VAR of Breitung, Chirinko and von Kalckreuth (2003)."""

import numpy as np
import pandas as pd

from paneltools.core.errors import check_choice, check_flags, check_integer, check_size
from paneltools.var import VarSystem

_VARIABLES = ("ik", "cfk", "duc", "ds")
# The paper's Appendices C (all firms) and D: (equation, variable, lag 0 to 3).
_COEFFICIENTS = {
    "all": [
        [
            (0, 0.131, -0.002, 0.005),
            (0.070, 0.013, 0.005, 0.005),
            (-0.206, -0.163, -0.014, 0.038),
            (0.161, 0.095, 0.065, 0.033),
        ],
        [
            (0, -0.098, -0.018, 0.001),
            (0, 0.324, 0.081, 0.006),
            (-0.274, -0.127, -0.025, -0.038),
            (0.465, 0.167, 0.094, 0.035),
        ],
    ],
    "good": [
        [
            (0, 0.114, -0.011, 0.003),
            (0.071, 0.005, 0.005, 0.003),
            (-0.309, -0.193, -0.050, 0.008),
            (0.220, 0.112, 0.063, 0.031),
        ],
        [
            (0, -0.099, 0.012, 0.012),
            (0, 0.392, 0.046, -0.002),
            (-0.199, -0.083, 0.015, -0.009),
            (0.543, 0.185, 0.107, 0.028),
        ],
    ],
    "endangered": [
        [
            (0, 0.103, -0.013, 0.010),
            (0.142, 0.018, 0.010, -0.007),
            (0.012, -0.104, -0.086, 0.009),
            (0.044, 0.043, 0.021, 0.031),
        ],
        [
            (0, -0.042, -0.055, -0.006),
            (0, 0.043, 0.070, -0.022),
            (-0.052, -0.128, 0.010, -0.032),
            (0.272, 0.090, 0.036, 0.043),
        ],
    ],
}
_MEANS = np.array([0.1813, 0.2843, 0.0222, 0.0206])  # Table 1
# Chosen so that the standard deviations are near Table 1's 0.220, 0.494, 0.072 and 0.160.
_SHOCK_SD = np.array([0.185, 0.30, 0.045, 0.11])
_FIRM_SD = np.array([0.08, 0.33, 0.005, 0.02])
_YEAR_SD = np.array([0.02, 0.02, 0.015, 0.025])
_OWN_LAGS = np.array([(0.5, 0.1, 0.0, -0.35), (0.5, 0.1, 0.0, -0.35)])  # of duc and ds, lags 1 to 4
_ENDANGERED_SHARE = 1 - 5515 / 6408
_ROW_SHARE = 44_345 / 64_080  # of a balanced panel's rows, in the paper
_SHORTEST_SPELL = 5  # three lags, one difference, and the row itself
_BURN_IN = 40


def investment_system(rating: str = "all") -> VarSystem:
    """The published coefficients that `investment_panel` simulates: of "all", "good" or "endangered" firms.

    Examples
    --------
    >>> paper = pt.datasets.investment_system().irf(shock="unit")
    >>> paper.path("ds", "ik")["estimate"].head(2).round(3).tolist()
    [0.194, 0.147]
    """
    check_choice("rating", rating, list(_COEFFICIENTS))
    params = {
        equation: {
            (f"L{lag}.{name}" if lag else name): value
            for name, lags in zip(_VARIABLES, rows, strict=True)
            for lag, value in enumerate(lags)
            if value
        }
        for equation, rows in zip(_VARIABLES, _COEFFICIENTS[rating], strict=False)
    }
    return VarSystem.from_params(params)


def investment_panel(
    firms: int = 6408, years: int = 10, seed: int = 0, *, unbalanced: bool = False, by_rating: bool = False
) -> pd.DataFrame:
    """A simulated panel of investment (ik) and cash flow (cfk) over capital, and growth of user cost and sales.

    ik and cfk follow the recursive VAR(3) of `investment_system`, with normal shocks and firm and year
    effects, after 40 years of burn-in. Means and spreads are near those of the paper's confidential data. The
    paper gives no process for duc and ds. Here each is an independent AR(4) with coefficients 0.5, 0.1, 0 and
    -0.35: a lag beyond the model's three predicts it, which makes lagged levels informative instruments.

    Parameters
    ----------
    firms, years, seed : int
        The size of the panel, whose first year is 1988, and the random seed.
    unbalanced : bool
        Keep one spell of at least five years for each firm: 44,345 rows at the default size, as in the paper.
    by_rating : bool
        Let "good" and "endangered" firms (14%) follow their own coefficients. Otherwise rating has no effect.

    Returns
    -------
    DataFrame
        Index (firm, year); columns ik, cfk, duc, ds and rating.

    References
    ----------
    Breitung, Chirinko and von Kalckreuth (2003), "A Vectorautoregressive Investment Model (VIM) and Monetary
    Policy Transmission: Panel Evidence from German Firms", Table 1 and Appendices C and D.

    Examples
    --------
    >>> pt.datasets.investment_panel(unbalanced=True).shape
    (44345, 5)
    """
    check_integer("firms", firms, 1)
    check_integer("years", years, 1)
    check_integer("seed", seed, 0)
    check_flags(unbalanced=unbalanced, by_rating=by_rating)
    check_size(4 * firms * (years + _BURN_IN), "The simulated panel", "Ask for fewer firms or years.")
    rng = np.random.default_rng(seed)
    endangered = rng.permutation(firms) < round(_ENDANGERED_SHARE * firms)
    ratings = ("good", "endangered") if by_rating else ("all", "all")
    coefs = np.array([_COEFFICIENTS[rating] for rating in ratings])

    # Deviations from each firm's own mean: (year, variable, firm).
    paths = rng.standard_normal((_BURN_IN + years, 4, firms)) * _SHOCK_SD[:, None]
    paths += (rng.standard_normal((len(paths), 4)) * _YEAR_SD)[..., None]
    for now in range(4, len(paths)):
        paths[now, 2:] += np.einsum("vl,lvi->vi", _OWN_LAGS[:, ::-1], paths[now - 4 : now, 2:])
        for equation in (1, 0):  # cash flow first: it moves investment within the year
            weights = coefs[:, equation, :, ::-1].swapaxes(1, 2).reshape(2, -1)
            good, bad = weights @ paths[now - 3 : now + 1].reshape(-1, firms)
            paths[now, equation] += np.where(endangered, bad, good)
    levels = paths[_BURN_IN:] + _MEANS[:, None] + rng.standard_normal((4, firms)) * _FIRM_SD[:, None]

    index = pd.MultiIndex.from_product(
        [range(1, firms + 1), range(1988, 1988 + years)], names=["firm", "year"]
    )
    data = pd.DataFrame(levels.transpose(2, 0, 1).reshape(-1, 4), index=index, columns=list(_VARIABLES))
    data["rating"] = np.where(endangered, "endangered", "good").repeat(years)
    return data[_spells(firms, years, rng).ravel()] if unbalanced else data


def _spells(firms: int, years: int, rng: np.random.Generator) -> np.ndarray:
    """(firm, year): one unbroken spell a firm, with the paper's share of the rows where that leaves enough."""
    shortest = min(_SHORTEST_SPELL, years)
    spare = max(round(_ROW_SHARE * firms * years) - shortest * firms, 0)
    lengths = shortest + rng.multivariate_hypergeometric(np.full(firms, years - shortest), spare)
    starts = rng.integers(years - lengths + 1)
    return (np.arange(years) >= starts[:, None]) & (np.arange(years) < (starts + lengths)[:, None])
