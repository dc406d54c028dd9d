"""ACF's bootstrap draws solved many at a time. A draw is the sample with a whole-number weight on each entity."""

from dataclasses import replace

import numpy as np

from paneltools.production.first_stage import orthonormal_regressors
from paneltools.production.innovations import DrawnInnovations
from paneltools.production.search import descend
from paneltools.production.second_stage import Solutions, Stages

BATCH_CELLS = 2**15  # draws times pairs: more would leave the processor's cache


def batch_size(stages: Stages, like: Solutions) -> int:
    """How many draws to solve together; 0 where they are solved one at a time."""
    model, size = stages.model, BATCH_CELLS // len(stages.sample.now)
    follows_root = model.method == "acf" and like.exact and not model.instruments
    return size if follows_root and "stays" not in stages.sample.values and size > 1 else 0


class Batch:
    """What all draws share. Called with counts (draw, entity), it gives the estimates (draw, estimate).

    They are the mean elasticities, the controls' coefficients, the technology's `raw` coefficients and the
    law's. A draw that loses a column or misses the chosen root has NaN, and is left to `Stages.follow`.
    """

    def __init__(self, stages: Stages, like: Solutions, raw: np.ndarray) -> None:
        sample = stages.sample
        self.like, self.raw, self.unknown = like, raw, stages.first.unknown
        self.pairs, self.law_root, self.derivatives = stages.pairs, stages.law_root, stages.derivatives
        self.entities, self.now = sample.entity_codes, sample.now
        self.first, self.noise = orthonormal_regressors(stages.model, sample), stages.first.noise
        self.controls = stages.first.controls[~np.isnan(stages.first.controls)]
        self.phi_now, self.phi_before = (self.first.in_phi.take(at, 1) for at in (sample.now, sample.before))
        self.terms = stages.basis(sample["inputs"])

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        weights, pairs = counts.astype(float).take(self.entities, 1), self.pairs
        regressors, on_pairs = self.first.values, weights.take(self.now, 1)
        first_root, sound = _inverse_roots((regressors * weights[:, None]) @ regressors.T)
        sums = (weights * self.noise) @ regressors.T
        change = (first_root.swapaxes(1, 2) @ (first_root @ sums[..., None]))[..., 0]  # of the first stage
        now, before = np.tile(pairs.now, (len(counts), 1, 1)), np.tile(pairs.before, (len(counts), 1, 1))
        now[:, 0] += change @ self.phi_now
        before[:, 0] += change @ self.phi_before

        scale = np.sqrt(on_pairs)
        now *= scale[:, None]
        instruments, _, has_instruments = _orthonormal(pairs.extra, on_pairs, scale)
        shifters, law_root, has_law = _orthonormal(pairs.shifters, on_pairs, scale)
        sound &= has_instruments & has_law & (np.count_nonzero(on_pairs, axis=1) > 2 * len(self.terms) + 7)
        drawn = replace(pairs, now=now, before=before, extra=instruments, shifters=shifters)
        innovations = DrawnInnovations(drawn, scale)

        coefs = np.tile(self.like.coefs[0], (len(counts), 1))
        ends = descend(innovations, coefs[:, self.unknown])
        coefs[:, self.unknown] = [end.coefs for end in ends]
        mean_terms = weights @ self.terms.T / weights.sum(axis=1, keepdims=True)
        elasticities = np.einsum("dt,its,ds->di", mean_terms, self.derivatives, coefs)
        nearest = ((self.like.elasticities - elasticities[:, None]) ** 2).sum(axis=2).argmin(axis=1)
        sound &= (nearest == 0) & np.array([end.converged for end in ends])
        shifts = (innovations.shifts(coefs[:, self.unknown])[:, None] @ law_root)[:, 0]
        controls = self.controls + change @ self.first.to_controls
        estimates = np.hstack([elasticities, controls, coefs @ self.raw.T, shifts @ self.law_root])
        return np.where(sound[:, None], estimates, np.nan)


def _orthonormal(
    columns: np.ndarray, weights: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Orthonormal `columns` made so again in each draw: (draw, column, row), with `_inverse_roots`' values."""
    means = weights @ columns.T / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    centred = columns - means[..., None]
    centred *= scale[:, None]
    root, sound = _inverse_roots(centred @ centred.swapaxes(1, 2))
    return root @ centred, root, sound


def _inverse_roots(grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R with R'R the inverse of each matrix, which is near the identity; and whether it is far from singular."""
    sound = np.linalg.eigvalsh(grams).min(axis=1, initial=1) > 1e-6
    return np.linalg.inv(
        np.linalg.cholesky(np.where(sound[:, None, None], grams, np.eye(grams.shape[1])))
    ), sound
