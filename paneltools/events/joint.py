"""The covariance of estimates that come from several regressions on overlapping rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from paneltools.core.errors import check_size
from paneltools.core.linalg import covariance_map
from paneltools.regression.covariance import Dependence, repaired
from paneltools.regression.sample import Variables


@dataclass(frozen=True, eq=False)
class Block:
    """The estimates of one regression."""

    rows: np.ndarray  # positions in the panel
    influence: np.ndarray  # (estimate, row): each row's part in the estimation error
    cov: np.ndarray  # as that regression reports it


def joint_covariance(
    blocks: Sequence[Block], variables: Variables, kind: str, bandwidth: int | None = None
) -> tuple[np.ndarray, list[str]]:
    """Each block keeps its own covariance; their correlations are those of the stacked influences."""
    own = block_diag(*(block.cov for block in blocks))
    used = np.zeros(variables.panel.nrows, dtype=bool)
    for block in blocks:
        used[block.rows] = True
    check_size(len(own) * used.sum(), f"The covariance of {len(own):,} estimates", "Ask for fewer periods.")
    place = np.cumsum(used) - 1
    ends = np.cumsum([len(block.cov) for block in blocks])
    spans = [slice(end - len(block.cov), end) for block, end in zip(blocks, ends, strict=True)]
    se = np.sqrt(own.diagonal())
    inverse_se = 1 / np.where(se > 0, se, np.inf)
    stacked = np.zeros((len(own), used.sum()))
    for block, span in zip(blocks, spans, strict=True):
        stacked[span, place[block.rows]] = block.influence * inverse_se[span, None]
    dependence = Dependence.of(kind, variables, np.flatnonzero(used), bandwidth)
    raw, doubts = repaired(dependence.meat(stacked), dependence)
    # Small-sample factors and bandwidths differ by block. Mapping each one to its own covariance, rather
    # than pasting that in, keeps the whole positive semidefinite.
    wanted = own * np.outer(inverse_se, inverse_se)
    maps = [covariance_map(raw[span, span], wanted[span, span], np.ones_like(se[span])) for span in spans]
    mapping = se[:, None] * block_diag(*maps)
    joint = mapping @ raw @ mapping.T
    for block, span in zip(blocks, spans, strict=True):
        joint[span, span] = block.cov
    return joint, doubts
