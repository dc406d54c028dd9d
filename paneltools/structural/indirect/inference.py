"""Standard errors, sensitivity and the J test at an estimate, and the reasons to doubt them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from paneltools.core.errors import listing
from paneltools.core.inference import HypothesisTest, chi2_test
from paneltools.core.linalg import Whitener
from paneltools.structural.indirect.search import Box

# Columns of a Jacobian by differences are known to about this share, so closer ones cannot be told apart.
COLLINEAR = 1e-4


@dataclass(frozen=True, eq=False)
class Inference:
    """Rows of `sensitivity` (parameter, moment) and of `cov` are NaN for a parameter that is not identified."""

    sensitivity: np.ndarray
    cov: np.ndarray
    j: HypothesisTest
    identified: np.ndarray


def infer(
    gaps: np.ndarray, slopes: np.ndarray, root: np.ndarray, gap_cov: np.ndarray | None, efficient: bool
) -> Inference:
    """gaps: u (moment,); slopes: G (moment, parameter); root'root: W; gap_cov: (1 + 1/S) V, if V is known."""
    whitener = None if gap_cov is None else Whitener(gap_cov)
    # In standard errors where possible, so that the moments' units do not decide what is identified.
    counted = slopes * (np.abs(root).sum(axis=0) > 0)[:, None]
    is_regular = whitener is not None and whitener.rank == len(gaps)
    basis, identified = _identified_directions(
        whitener.whiten(counted) if whitener and is_regular else root @ slopes
    )
    sensitivity = basis @ np.linalg.pinv(root @ slopes @ basis) @ root  # (G'WG)^-1 G'W
    sensitivity[~identified] = np.nan
    if whitener is None:
        unknown = HypothesisTest(np.nan, len(gaps) - basis.shape[1], np.nan)
        return Inference(sensitivity, np.full((len(basis), len(basis)), np.nan), unknown, identified)
    standard = whitener.whiten(gaps)
    if not efficient:  # take out what a step to the efficient estimate would, to leave a chi-squared
        directions = whitener.whiten(slopes @ basis)
        standard = standard - directions @ (np.linalg.pinv(directions) @ standard)
    j = chi2_test(standard @ standard, max(whitener.rank - basis.shape[1], 0))
    return Inference(sensitivity, sensitivity @ gap_cov @ sensitivity.T, j, identified)


def _identified_directions(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A basis (parameter, direction) of the changes that move the moments, and the parameters they pin down."""
    norms = np.linalg.norm(slopes, axis=0)
    norms[norms == 0] = 1
    _, values, directions = np.linalg.svd(slopes / norms)
    rank = int((values > COLLINEAR).sum())
    return directions[:rank].T / norms[:, None], np.linalg.norm(directions[rank:], axis=0) < 0.01


def parameter_doubts(
    names: Sequence[str], point: np.ndarray, box: Box, inference: Inference, is_rough: bool
) -> list[str]:
    """Parameters on a bound, not identified, or barely so."""
    labels, on_bound, doubts = np.array(names), box.on_bound(point), []
    for at in np.flatnonzero(on_bound).tolist():
        side, bound = (
            ("lower", box.low[at]) if point[at] < box.low[at] + box.width[at] / 2 else ("upper", box.high[at])
        )
        doubts.append(
            f"{names[at]!r} is on its {side} bound of {bound:g}, where standard errors and the J test do not "
            "hold. Widen the bounds, or fix the parameter."
        )
    if not inference.identified.all():
        doubts.append(
            f"Not identified: {listing(labels[~inference.identified])}. At the estimate the moments do not "
            "respond to such a parameter, or others can offset it, so its value is arbitrary and it has no "
            "standard error. Add a moment or fix the parameter."
        )
    if (is_weak := np.sqrt(np.diag(inference.cov)) > box.width / 2).any():
        doubts.append(
            f"Barely identified: {listing(labels[is_weak])}. The standard error is over half the distance "
            "between the bounds. Add a moment that responds to the parameter, or fix it."
        )
    j = inference.j
    if j.df == 0 and j.stat > (4 if is_rough else 0.1) and not on_bound.any():
        doubts.append(
            f"There are no more moments than parameters, yet they are not matched (J = {j.stat:.2f}, not 0). "
            "The model cannot reach them, or the search stopped early: try more starts or another optimizer."
        )
    return doubts


def rival_doubts(
    names: Sequence[str], points: np.ndarray, moments: np.ndarray, gap_cov: np.ndarray, cov: np.ndarray
) -> list[str]:
    """Ends of other searches (the best is first) that lie far off but give much the same moments."""
    is_alike = (Whitener(gap_cov).whiten((moments - moments[0]).T) ** 2).sum(axis=0) < 1
    rivals = points[is_alike & (np.abs(points - points[0]) > 4 * np.sqrt(np.diag(cov))).any(axis=1)]
    if not len(rivals):
        return []
    where = ", ".join(f"{name}={value:.4g}" for name, value in zip(names, rivals[0], strict=True))
    return [
        f"Another search ended far away, at {where}, with almost the same moments, so the parameters are not "
        "identified over these bounds. Narrow the bounds, or add a moment that tells the two apart."
    ]
