"""Sant'Anna and Zhao's doubly robust difference in differences, for one cohort and one pair of periods."""

from typing import NamedTuple

import numpy as np
from scipy import special

from paneltools.core.linalg import Whitener
from paneltools.regression.binary import logit

NO_OVERLAP = 0.999  # a propensity score above this has next to no control like it


class Comparison(NamedTuple):
    effect: float
    influence: np.ndarray  # (entity,)
    overlaps: bool


def compare_means(change: np.ndarray, count: int, weights: np.ndarray) -> Comparison:
    """Without covariates. change, weights: (entity,), of which the first `count` are treated."""
    effect, influence = 0.0, np.empty(len(change))
    for sign, side in ((1, slice(count)), (-1, slice(count, None))):
        shares = weights[side] * (sign / weights[side].sum())
        part = shares @ change[side]
        np.multiply(shares, change[side] - sign * part, out=influence[side])
        effect += part
    return Comparison(effect, influence, True)


def compare(change: np.ndarray, count: int, covariates: np.ndarray, weights: np.ndarray) -> Comparison:
    """As `compare_means`, with covariates (covariate, entity) that leave out the constant."""
    varying = covariates[np.ptp(covariates, axis=1) > 0]
    if not len(varying):
        return compare_means(change, count, weights)
    treated = np.arange(len(change)) < count
    on_treated, on_controls = weights * treated, weights * ~treated
    own = on_treated / on_treated.sum()  # a
    x = np.vstack([np.ones(len(change)), varying - varying.mean(axis=1, keepdims=True)])
    propensity = logit(x, treated, weights)
    index = propensity.index
    score = special.expit(index)  # p
    others = on_controls * np.exp(np.minimum(index - index[~treated].max(), 0))  # c
    others /= others.sum()
    moments = Whitener((x * on_controls) @ x.T)  # M
    resids = change - moments.solve(x @ (on_controls * change)) @ x
    own_part, other_part = own * (resids - own @ resids), others * (resids - others @ resids)
    influence = (
        own_part
        - other_part
        - on_controls * resids * (moments.solve(x @ (own - others)) @ x)
        - weights * (treated - score) * (propensity.cov @ (x @ other_part) @ x)
    )
    return Comparison((own - others) @ resids, influence, bool(score.max() < NO_OVERLAP))
