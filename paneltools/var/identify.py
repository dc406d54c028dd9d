"""Identification: from the shocks' covariance to what each impulse does on impact."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from paneltools.core.errors import PanelError, check_choice, check_integer

KINDS = ["orthogonal", "generalized", "simple"]


@dataclass(frozen=True, init=False)
class Signs:
    """Shocks named by the signs of their effects, for ``identify=``.

    With P the Cholesky factor of the shocks' covariance, every P q with q of unit length fits the data equally
    well. Orthogonal q's are drawn uniformly, given the zeros, and a rotation is kept if all shocks have their
    signs. Responses are the pointwise median of the kept rotations, and `Responses.bounds` has their extremes.

    Parameters
    ----------
    shocks : dict
        {shock: {variable: "+", "-" or "0"}}. A zero holds on impact. There may be fewer shocks than variables.
    periods : int
        The signs hold for the responses (not their sums) at horizons 0 to `periods` - 1.

    References
    ----------
    Uhlig (2005), Journal of Monetary Economics 52, 381-419. Arias, Rubio-Ramírez and Waggoner (2018),
    Econometrica 86, 685-720. Baumeister and Hamilton (2015), Econometrica 83, 1963-1999.

    Examples
    --------
    >>> fit = pt.pvar("cfk + ik", pt.datasets.investment_panel(firms=300))
    >>> responses = fit.irf(identify=pt.Signs({"boom": {"cfk": "+", "ik": "+"}}), bands=None)
    >>> bool(responses.bounds("boom", "ik").loc[0, "lower"] >= 0)
    True
    """

    shocks: tuple[tuple[str, tuple[tuple[str, str], ...]], ...]
    periods: int

    def __init__(self, shocks: Mapping[str, Mapping[str, str]], periods: int = 1) -> None:
        check_integer("periods", periods, 1, 1000)
        try:
            pairs = tuple((name, tuple(dict(signs).items())) for name, signs in dict(shocks).items())
        except (TypeError, ValueError):
            pairs = ()
        if not pairs or not all(isinstance(name, str) for name, _ in pairs):
            raise PanelError('Signs takes {shock: {variable: sign}}, as in {"demand": {"y": "+", "p": "+"}}.')
        for name, signs in pairs:
            for variable, sign in signs:
                check_choice(f"In the shock {name!r}, {variable}", sign, ["+", "-", "0"])
            if all(sign == "0" for _, sign in signs):
                raise PanelError(
                    f'The shock {name!r} has no direction. Give one of its variables "+" or "-".'
                )
        object.__setattr__(self, "shocks", pairs)
        object.__setattr__(self, "periods", periods)


@dataclass(frozen=True)
class Proxy:
    """A shock identified by an outside instrument, for ``identify=`` after ``estimator="within"``.

    The instrument z must be correlated with that shock and with no other. The impact is then proportional to
    the sum of z times the residuals. `Responses.first_stage` tests its strength.

    Parameters
    ----------
    instrument : str
        A numeric column of the fitted data, or an expression of them. A missing value counts as its mean.
    shock : str
        The variable that the shock raises on impact, and whose name it takes.

    References
    ----------
    Mertens and Ravn (2013), American Economic Review 103, 1212-1247. Montiel Olea, Stock and Watson (2021),
    Journal of Econometrics 225, 74-87.

    Examples
    --------
    >>> fit = pt.pvar("cfk + ik", pt.datasets.investment_panel(firms=100, years=30), estimator="within")
    >>> fit.irf(identify=pt.Proxy("ds", shock="ik")).impulses
    ('ik',)
    """

    instrument: str
    shock: str

    def __post_init__(self) -> None:
        if not (isinstance(self.instrument, str) and isinstance(self.shock, str)):
            raise PanelError(
                'Proxy takes the names of a column and a variable, as in Proxy("z", shock="rate").'
            )


Identification: TypeAlias = str | Signs | Proxy | None


def check_identification(identify: object) -> None:
    if not (identify is None or isinstance(identify, Signs | Proxy) or str(identify) == "long_run"):
        raise PanelError(
            f'identify={identify!r} is not an option. Choose from "long_run", pt.Signs(...), pt.Proxy(...), or '
            "None for the order of the formula."
        )


def impact_matrix(ordered: np.ndarray, kind: str, *, unit: bool) -> np.ndarray:
    """(batch, response, impulse), from the impact of orthogonal shocks in the model's own order.

    With `unit`, each impulse moves its own variable by 1.
    """
    impact = ordered
    if kind == "generalized":
        cov = ordered @ ordered.swapaxes(1, 2)
        impact = cov / np.sqrt(np.diagonal(cov, axis1=1, axis2=2))[:, None]
    elif kind == "simple":
        impact = np.broadcast_to(np.eye(ordered.shape[1]), ordered.shape)
    return impact / np.diagonal(impact, axis1=1, axis2=2)[:, None] if unit else impact


def long_run_impact(factor: np.ndarray, persistence: np.ndarray) -> np.ndarray:
    """The rotation of the Cholesky `factor` whose lasting effects are lower triangular. `persistence` is sum A."""
    lasting = np.linalg.solve(np.eye(factor.shape[1]) - persistence, factor)
    # QR, since near a unit root the lasting effects' covariance is too ill-conditioned for Cholesky.
    rotation, triangle = np.linalg.qr(lasting.swapaxes(1, 2))
    return factor @ rotation * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None]


def proxy_impact(factor: np.ndarray, products: np.ndarray, own: int, *, unit: bool) -> np.ndarray:
    """(batch, response, 1), from the `products` (batch, variable) of an instrument and the residuals."""
    products = products[..., None]
    scale = products[:, [own]]
    if not unit:
        scale = np.sign(scale) * np.linalg.norm(np.linalg.solve(factor, products), axis=1, keepdims=True)
    return products / scale
