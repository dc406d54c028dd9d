"""ACF's bootstrap draws solved many at a time. A draw is the sample with a whole-number weight on each entity."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paneltools.production.first_stage import orthonormal_regressors
from paneltools.production.search import ROOT_TOLERANCE, descend
from paneltools.production.second_stage import Solutions, Stages

BATCH_CELLS = 2**15  # draws times rows: more would leave the processor's cache


def batch_size(stages: Stages, like: Solutions) -> int:
    """How many draws to solve together; 0 where they are solved one at a time."""
    model, size = stages.model, BATCH_CELLS // stages.sample.nobs
    follows_root = model.method == "acf" and like.exact and not model.instruments
    return size if follows_root and "stays" not in stages.sample.values and size > 1 else 0


class Batch:
    """What all draws share. Called with counts (draw, entity), it gives the estimates (draw, estimate).

    They are the mean elasticities, the controls' coefficients, the technology's `raw` coefficients and the
    law's. A draw that loses a column or misses the chosen root has NaN, and is left to `Stages.follow`.
    """

    def __init__(self, stages: Stages, like: Solutions, raw: np.ndarray) -> None:
        sample, pairs = stages.sample, stages.pairs
        self.like, self.raw, self.unknown = like, raw, stages.first.unknown
        self.pairs, self.law_root, self.derivatives = pairs, stages.law_root, stages.derivatives
        self.entities, self.now, self.terms = sample.entity_codes, sample.now, stages.basis(sample["inputs"])
        self.first, self.noise = orthonormal_regressors(stages.model, sample), stages.first.noise
        self.controls = stages.first.controls[~np.isnan(stages.first.controls)]
        self.phi_now, self.phi_before = (self.first.in_phi.take(at, 1) for at in (sample.now, sample.before))
        self.fixed = np.vstack([pairs.shifters, pairs.extra])
        self.crossed = (self.fixed[:, None] * pairs.before[1:]).reshape(-1, len(self.now))

    def __call__(self, counts: np.ndarray) -> np.ndarray:
        weights = counts.astype(float).take(self.entities, 1)
        root, sound = _inverse_roots(_products(self.first.values, weights))
        sums = (weights * self.noise) @ self.first.values.T
        change = (root.swapaxes(1, 2) @ (root @ sums[..., None]))[..., 0]  # of the first stage's coefficients
        innovations, has_rank = self._innovations(weights.take(self.now, 1), change)
        sound &= has_rank
        width = sum(map(len, (self.derivatives, self.controls, self.raw, self.law_root)))
        estimates = np.full((len(counts), width), np.nan)
        if sound.any():
            estimates[sound] = self._estimates(innovations.among(sound), weights[sound], change[sound])
        return estimates

    def _innovations(self, weights: np.ndarray, change: np.ndarray) -> tuple["DrawnInnovations", np.ndarray]:
        """Each draw's second stage, and whether it has enough pairs and independent columns."""
        pairs, nfixed, nshifters = self.pairs, len(self.fixed), len(self.pairs.shifters)
        products = _products(np.vstack([self.fixed, pairs.now[1:]]), weights)[:, :nfixed]
        sums, total = weights @ self.fixed.T, np.maximum(weights.sum(axis=1), 1)
        centred = products[..., :nfixed] - sums[:, None] * sums[..., None] / total[:, None, None]
        whitening, _ = _inverse_roots(centred[:, nshifters:, nshifters:])
        enough = np.count_nonzero(weights, axis=1) > 2 * (nfixed + pairs.degree + 1)
        now, before = pairs.now[0] + change @ self.phi_now, pairs.before[0] + change @ self.phi_before
        return DrawnInnovations(self, weights, now, before, products, whitening), enough & _inverse_roots(
            centred
        )[1]

    def _estimates(
        self, innovations: "DrawnInnovations", weights: np.ndarray, change: np.ndarray
    ) -> np.ndarray:
        coefs = np.tile(self.like.coefs[0], (len(weights), 1))
        ends = descend(innovations, coefs[:, self.unknown], goal=ROOT_TOLERANCE)
        coefs[:, self.unknown] = [end.coefs for end in ends]
        mean_terms = weights @ self.terms.T / weights.sum(axis=1, keepdims=True)
        elasticities = np.einsum("dt,its,ds->di", mean_terms, self.derivatives, coefs)
        nearest = ((self.like.elasticities - elasticities[:, None]) ** 2).sum(axis=2).argmin(axis=1)
        parts = [elasticities, self.controls + change @ self.first.to_controls, coefs @ self.raw.T]
        if len(self.law_root):
            parts.append(innovations.shifts(coefs[:, self.unknown]) @ self.law_root)
        followed = (nearest == 0) & np.array([end.converged for end in ends])
        return np.where(followed[:, None], np.hstack(parts), np.nan)


@dataclass(frozen=True, eq=False)
class DrawnInnovations:
    """What `Innovations` gives a search, where each trial point has a draw of its own.

    Only phi and the weights differ by draw, so nearly every sum over rows is one product with a shared matrix.
    The law's regressors are the powers of last period's omega, then the shifters.
    """

    shared: Batch
    weights: np.ndarray  # (draw, row)
    now: np.ndarray  # (draw, row): phi
    before: np.ndarray
    products: np.ndarray  # (draw, fixed, fixed + coefficient): of shifters and instruments, with those and x
    whitening: np.ndarray  # (draw, instrument, instrument)

    def among(self, points: np.ndarray) -> Self:
        names = () if points.all() else ("weights", "now", "before", "products", "whitening")
        return replace(self, **{name: getattr(self, name)[points] for name in names})

    def shifts(self, coefs: np.ndarray) -> np.ndarray:
        """The law's coefficients (draw, column) on the shifters."""
        return self._law(coefs)[-1][:, self.shared.pairs.degree + 1 :]

    def _law(self, coefs: np.ndarray) -> tuple[np.ndarray, ...]:
        """omega; its lag's powers (draw, power, row), plain and weighted; the regressors' products with the
        instruments; the inverse of their own; and the law's coefficients (draw, regressor).
        """
        pairs, nshifters = self.shared.pairs, len(self.shared.pairs.shifters)
        omega, lagged = self.now - coefs @ pairs.now[1:], self.before - coefs @ pairs.before[1:]
        # One block, which the allocator keeps between calls. Several smaller ones would be paged in each time.
        powers, weighted = np.empty((2, len(coefs), pairs.degree + 1, omega.shape[1]))
        powers[:, 0] = 1
        for power in range(pairs.degree):
            np.multiply(powers[:, power], lagged, out=powers[:, power + 1])
        np.multiply(powers, self.weights[:, None], out=weighted)
        with_fixed = np.hstack(
            [weighted @ self.shared.fixed.T, self.products[:, :nshifters, : -coefs.shape[1]]]
        )
        with_powers = np.hstack(
            [weighted @ powers.swapaxes(1, 2), with_fixed[:, : pairs.degree + 1, :nshifters].swapaxes(1, 2)]
        )
        gram = np.dstack([with_powers, with_fixed[..., :nshifters]])
        inverse = np.linalg.inv(gram * (1 + 1e-14 * np.eye(gram.shape[1])))
        targets = np.hstack(
            [weighted @ omega[..., None], ((omega * self.weights) @ pairs.shifters.T)[..., None]]
        )
        return omega, powers, weighted, with_fixed[..., nshifters:], inverse, (inverse @ targets)[..., 0]

    def __call__(self, coefs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pairs, nshifters = self.shared.pairs, len(self.shared.pairs.shifters)
        omega, powers, weighted, with_instruments, inverse, law = self._law(coefs)
        orders = np.arange(1, pairs.degree + 1)
        xi = omega - (law[:, None, : pairs.degree + 1] @ powers)[:, 0]
        if nshifters:
            xi -= law[:, pairs.degree + 1 :] @ pairs.shifters
        slope = (orders * law[:, None, 1 : pairs.degree + 1] @ powers[:, :-1])[:, 0]  # the law's, by row

        # If the law stood still, xi's derivative would be slope * lagged x - x. Its products with the columns:
        fixed = ((slope * self.weights) @ self.shared.crossed.T).reshape(len(coefs), -1, coefs.shape[1])
        fixed -= self.products[..., -coefs.shape[1] :]
        own = (
            np.multiply(weighted, slope[:, None], out=powers) @ pairs.before[1:].T
            - weighted @ pairs.now[1:].T
        )
        moved = np.multiply(
            weighted[:, :-1], xi[:, None], out=powers[:, :-1]
        )  # as the powers themselves move
        own[:, 1:] -= orders[:, None] * (moved @ pairs.before[1:].T)
        refit = inverse @ np.hstack([own, fixed[:, :nshifters]])
        slopes = fixed[:, nshifters:] - with_instruments.swapaxes(1, 2) @ refit
        weighted_xi = moved[:, 0]
        moments = self.whitening @ (weighted_xi @ pairs.extra.T)[..., None]
        return moments[..., 0], self.whitening @ slopes, (weighted_xi[:, None] @ xi[..., None])[..., 0]


def _products(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The cross-products (draw, column, column) under each draw's weights."""
    return np.array([(columns * own) @ columns.T for own in weights])


def _inverse_roots(grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R with R'R the inverse of each matrix, and whether it is far from singular. The sample's is the identity."""
    sound = np.linalg.eigvalsh(grams)[:, 0] > 1e-6
    factors = np.linalg.cholesky(np.where(sound[:, None, None], grams, np.eye(grams.shape[1])))
    return np.linalg.inv(factors), sound
