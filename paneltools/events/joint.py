"""The covariance of estimates that come from several regressions on overlapping rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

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
    count = sum(len(block.cov) for block in blocks)
    used = np.zeros(variables.panel.nrows, dtype=bool)
    for block in blocks:
        used[block.rows] = True
    check_size(count * used.sum(), f"The covariance of {count:,} estimates", "Ask for fewer periods.")
    place, covs = np.cumsum(used) - 1, [block.cov for block in blocks]
    stacked = np.zeros((count, used.sum()))
    for block, span in zip(blocks, _spans(covs), strict=True):
        stacked[span, place[block.rows]] = block.influence
    dependence = Dependence.of(kind, variables, np.flatnonzero(used), bandwidth)
    return with_own_blocks(dependence.meat(stacked), covs, dependence)


def with_own_blocks(
    meat: np.ndarray, covs: Sequence[np.ndarray], dependence: Dependence
) -> tuple[np.ndarray, list[str]]:
    """The covariance that has `covs` along its diagonal, and the correlations of `meat` between them."""
    own, spans = scipy.linalg.block_diag(*covs), _spans(covs)
    se = np.sqrt(own.diagonal())
    inverse_se = 1 / np.where(se > 0, se, np.inf)
    raw, doubts = repaired(meat * np.outer(inverse_se, inverse_se), dependence)
    # Small-sample factors and bandwidths differ by block. Mapping each one to its own covariance, rather
    # than pasting that in, keeps the whole positive semidefinite.
    wanted = own * np.outer(inverse_se, inverse_se)
    maps = [covariance_map(raw[span, span], wanted[span, span], np.ones_like(se[span])) for span in spans]
    mapping = se[:, None] * scipy.linalg.block_diag(*maps)
    joint = mapping @ raw @ mapping.T
    for cov, span in zip(covs, spans, strict=True):
        joint[span, span] = cov
    return joint, doubts


def _spans(covs: Sequence[np.ndarray]) -> list[slice]:
    ends = np.cumsum([len(cov) for cov in covs])
    return [slice(end - len(cov), end) for cov, end in zip(covs, ends, strict=True)]
