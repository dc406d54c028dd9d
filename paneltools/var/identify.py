"""Identification: from the shocks' covariance to what each impulse does on impact."""

import numpy as np

KINDS = ["orthogonal", "generalized", "simple"]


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
