"""The second stage: the coefficients that make productivity's innovation unpredictable, and the choice of root."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from paneltools.core.errors import PanelError
from paneltools.core.histories import Histories
from paneltools.core.linalg import Whitener
from paneltools.production.first_stage import FIRST_STAGES
from paneltools.production.innovations import Innovations, Pairs, for_search
from paneltools.production.sample import Model
from paneltools.production.search import (
    Candidate,
    descend,
    distinct,
    even_points,
    minimum,
    squared_errors,
    squared_moments,
)
from paneltools.production.terms import demeaned
from paneltools.regression.binary import probit
from paneltools.regression.least_squares import regress
from paneltools.regression.polynomial import Polynomial, polynomial


@dataclass(frozen=True, eq=False)
class Solutions:
    """The technologies that solve one sample, the chosen one first."""

    basis: Polynomial
    coefs: np.ndarray  # (solution, term)
    elasticities: np.ndarray  # (solution, input): means
    criteria: np.ndarray  # (solution,)
    exact: bool  # whether they are roots or, for the methods that minimise, minima


class Stages:
    """One sample taken through the first stage, and ready for trial values of the remaining coefficients."""

    def __init__(self, model: Model, sample: Histories, basis: Polynomial | None = None) -> None:
        self.model, self.sample = model, sample
        self.basis = basis or Polynomial.around(sample["inputs"], model.technology_degree)
        self.first = FIRST_STAGES[model.method](model, sample, self.basis)
        terms = self.basis(sample["inputs"])
        self.mean_terms, self.unknown_terms = terms.mean(axis=1), terms[self.first.unknown]
        self.phi = sample["output"] - self.first.noise - self.first.known @ terms
        if len(self.first.controls):
            self.phi -= np.nan_to_num(self.first.controls) @ sample["controls"]
        self.doubts: list[str] = []
        self.survival = self._survival() if "stays" in sample.values else None

    def _survival(self) -> np.ndarray | None:
        """Each row's probability of staying another period; NaN in the last period."""
        sample, at_risk = self.sample, self.sample["at_risk"]
        stays = sample["stays"][at_risk]
        if stays.all():
            self.doubts.append("No entity exits before the last period, so nothing is corrected for exit.")
            return None
        variables = np.vstack([sample["inputs"][self.model.state], sample["proxy"], sample["proxies"]])[
            :, at_risk
        ]
        fit = probit(polynomial(variables, self.model.degree), stays)
        if not fit.converged:
            self.doubts.append(
                f"The probit of survival predicts some of the {np.sum(~stays):,} exits perfectly, so the "
                "correction is doubtful. Try a lower degree, or no exit=."
            )
        survival = np.full(len(at_risk), np.nan)
        survival[at_risk] = special.ndtr(fit.index)
        return survival

    @cached_property
    def pairs(self) -> Pairs:
        now, before = self.sample.now, self.sample.before
        levels = np.vstack([self.phi, self.unknown_terms])
        survival = np.empty((0, len(now)))
        if self.survival is not None and np.ptp(self.survival[before]) > 1e-6:
            survival = polynomial(self.survival[None, before], 1)[1:]
        extra = self._instruments(centred=True) if self.model.has_moments else self.first.noise[None, now]
        pairs = Pairs(
            demeaned(levels.take(now, 1)),
            demeaned(levels.take(before, 1)),
            survival,
            extra,
            self.model.law_degree,
            self.law_root @ self._law_columns,
        )
        needed = (
            len(levels)
            + len(pairs.shifters)
            + (pairs.degree + 1) * (pairs.degree + 2 if len(survival) else 2) // 2
        )
        if len(now) < needed:
            raise PanelError(
                f"The second stage needs at least {needed} pairs of consecutive periods, and the data has "
                f"{len(now)}. Add data, or lower law_degree."
            )
        return pairs

    @cached_property
    def _law_columns(self) -> np.ndarray:
        columns = self.sample["law"].take(self.sample.now, 1)
        return demeaned(columns - columns[:, :1])

    @cached_property
    def law_root(self) -> np.ndarray:
        """The matrix that makes the law's other columns orthonormal. In a draw it may have fewer rows."""
        columns = self._law_columns
        return Whitener(columns @ columns.T).root if len(columns) else np.empty((0, 0))

    def law_effects(self, coefs: np.ndarray) -> np.ndarray:
        """The coefficients of the law's other columns; NaN in a draw that cannot tell them all apart."""
        if not self.model.law or len(self.law_root) < len(self.model.law):
            return np.full(len(self.model.law), np.nan)
        return Innovations(self.pairs).shifts(coefs[self.first.unknown]) @ self.law_root

    def _instruments(self, *, centred: bool) -> np.ndarray:
        """The unknown terms with the free inputs lagged, and any added instruments, made orthonormal."""
        inputs, unknown = self.sample["inputs"], self.first.unknown
        predetermined = inputs.take(self.sample.before, 1)
        predetermined[self.model.state] = inputs[self.model.state].take(self.sample.now, 1)
        terms = self.basis(predetermined)[unknown]
        terms = demeaned(terms) if centred else terms - self.basis(np.zeros((len(inputs), 1)))[unknown]
        if self.model.instruments:
            terms = np.vstack([terms, demeaned(self.sample["instruments"].take(self.sample.now, 1))])
        whitener = Whitener(terms @ terms.T)
        if whitener.rank < len(terms):
            raise PanelError(
                f"The second stage needs {len(terms)} instruments but has only {whitener.rank} independent "
                "ones. Check for an input with two or three values, or one that is another's lag."
            )
        return whitener.whiten(terms)

    @cached_property
    def derivatives(self) -> np.ndarray:
        """The matrices (input, term, term) that take the technology's coefficients to its derivatives'."""
        identity = np.eye(len(self.mean_terms))
        return np.array([self.basis.derivative(identity, at) for at in range(len(self.model.inputs))])

    @cached_property
    def elasticity_map(self) -> np.ndarray:
        """The matrix (input, term) that takes the technology's coefficients to its mean elasticities."""
        return self.mean_terms @ self.derivatives

    def productivity(self, coefs: np.ndarray) -> np.ndarray:
        """omega (row,), where the technology with `coefs` (term,) is zero at inputs of zero."""
        at_origin = self.basis.value(coefs, np.zeros((len(self.model.inputs), 1)))
        return self.phi - coefs[self.first.unknown] @ self.unknown_terms + at_origin

    def autocorrelations(self, found: Solutions) -> np.ndarray:
        """Of each solution's omega, net of the law's other columns, whose trends would pass for persistence."""
        pairs, unknown = self.pairs, self.first.unknown
        levels = np.vstack([pairs.now, pairs.before])
        levels -= (levels @ pairs.shifters.T) @ pairs.shifters
        weights = np.c_[np.ones(len(found.coefs)), -found.coefs[:, unknown]]
        gram = (levels @ levels.T).reshape(2, len(pairs.now), 2, len(pairs.now))
        products = np.einsum("si,aibj,sj->abs", weights, gram, weights)
        return products[0, 1] / np.sqrt(products[0, 0] * products[1, 1])

    def _solutions(self, candidates: list[Candidate], exact: bool) -> Solutions:
        coefs = np.tile(self.first.known, (len(candidates), 1))
        coefs[:, self.first.unknown] = [one.coefs for one in candidates]
        criteria = np.array([one.criterion for one in candidates])
        return Solutions(self.basis, coefs, coefs @ self.elasticity_map.T, criteria, exact)

    @cached_property
    def _linear(self) -> list[int]:
        """The inputs whose linear terms are unknown. They come first among the unknown terms."""
        return [at - 1 for at in self.first.unknown if at <= len(self.model.inputs)]

    def _starts(self) -> np.ndarray:
        """Least squares, then technologies with elasticities from -0.1 to 1.2, some curved if f can be."""
        inputs, size = self._linear, len(self.first.unknown)
        count, scale = (32 if self.model.has_moments else 8) * len(inputs), self.basis.scale[inputs]
        offsets = even_points(count, len(inputs))
        starts = np.zeros((count, size))
        if size > len(inputs):
            curved = even_points(max(count, 16 * size), size)
            offsets = np.vstack([offsets, curved[:, : len(inputs)]])
            starts = np.vstack([starts, scale.mean() * curved])
        known = self.elasticity_map @ self.first.known
        starts[:, : len(inputs)] = (0.55 + 0.65 * offsets - known[inputs]) * scale
        return np.vstack([regress(self.pairs.now[1:], self.pairs.now[0]), starts])

    def search(self) -> Solutions:
        """Every solution that the starts lead to, the chosen one first."""
        found, near = self._ranked(), self.model.near
        if not near:
            return found
        gaps = found.elasticities[:, list(near)] - list(near.values())
        order = np.argsort((gaps**2).sum(axis=1), kind="stable")
        return Solutions(
            self.basis, found.coefs[order], found.elasticities[order], found.criteria[order], found.exact
        )

    def _ranked(self) -> Solutions:
        """The solutions, by the default rule of choice."""
        if not self.first.unknown:
            return self._solutions([Candidate(np.empty(0), np.nan, True)], True)
        quick = for_search(self.pairs)
        if not self.model.has_moments:
            exact = Innovations(self.pairs)
            ends = distinct([minimum(squared_errors, quick, start) for start in self._starts()])
            minima = distinct([minimum(squared_errors, exact, end.coefs) for end in ends])
            return self._solutions(
                minima[:1] + [one for one in minima[1:] if one.converged], minima[0].converged
            )
        ends = descend(quick, self._starts())
        if self.model.instruments:
            return self._ranked_minima(quick, ends)
        roots = self._polished(ends)
        if not roots:
            closest = self._closest([end.coefs for end in distinct(ends, 0.05)[:20]], search=True)
            roots = self._polished([closest])  # that search takes other paths, and may end at a root
            if not roots:
                return self._solutions([closest], False)
        found = self._solutions(roots, True)
        order = np.lexsort((-self.autocorrelations(found), ~is_admissible(self.model, found.elasticities)))
        return self._solutions([roots[at] for at in order], True)

    def _ranked_minima(self, quick: Innovations, ends: list[Candidate]) -> Solutions:
        """With more instruments than coefficients: the local minima, the chosen one first."""
        near = distinct([minimum(squared_moments, quick, end.coefs) for end in distinct(ends, 0.01)])
        exact, settled = Innovations(self.pairs), [one for one in near if one.converged] or near[:1]
        tried = distinct([minimum(squared_moments, exact, one.coefs) for one in settled])
        if not (minima := [one for one in tried if one.converged]):
            return self._solutions(tried[:1], False)
        found = self._solutions(minima, True)
        admissible = is_admissible(self.model, found.elasticities)
        order = np.lexsort(
            (found.criteria, ~is_persistent(admissible, self.autocorrelations(found)), ~admissible)
        )
        return self._solutions([minima[at] for at in order], True)

    def _polished(self, ends: list[Candidate]) -> list[Candidate]:
        """The distinct roots. Rounding can leave a compressed search just short, so the rows have the last word."""
        floor, exact = 1e-12 * np.sum(self.pairs.now[0] ** 2), Innovations(self.pairs)
        near = distinct([end for end in ends if end.criterion < floor])
        return distinct([end for one in near for end in descend(exact, one.coefs[None]) if end.converged])

    def _nearest_root(self, start: np.ndarray) -> Candidate:
        """The root that `start` leads to or, if it stalls, the nearest that starts around it lead to."""
        (end,) = descend(Innovations(self.pairs), start[None])
        if end.converged:
            return end
        inputs, slopes = self._linear, self.elasticity_map[:, self.first.unknown]
        starts = np.tile(start, (6 * len(inputs), 1))
        starts[:, : len(inputs)] += 0.6 * even_points(len(starts), len(inputs)) * self.basis.scale[inputs]
        roots = self._polished(descend(for_search(self.pairs), starts, steps=24))
        distances = [np.abs(slopes @ (root.coefs - start)).max() for root in roots]
        return roots[np.argmin(distances)] if min(distances, default=np.inf) < 1 else end

    def _closest(self, starts: list[np.ndarray], *, search: bool) -> Candidate:
        """For want of a root, the lowest minimum of xi'Z (Z'Z)^-1 Z'xi."""
        pairs = replace(self.pairs, extra=self._instruments(centred=False))
        if search:
            quick = for_search(pairs)
            starts = starts + [end.coefs for end in distinct(descend(quick, self._starts()), 0.05)[:5]]
            starts = [distinct([minimum(squared_moments, quick, start) for start in starts])[0].coefs]
        return minimum(squared_moments, Innovations(pairs), starts[0])

    def follow(self, like: Solutions) -> Solutions:
        """The solution that continues the one chosen in `like`, which must have this basis."""
        if not self.first.unknown:
            return self.search()
        start = like.coefs[0, self.first.unknown]
        if self.model.has_roots and not like.exact:
            return self._solutions([self._closest([start], search=False)], False)
        if self.model.has_roots:
            end = self._nearest_root(start)
        else:
            criterion = squared_moments if self.model.has_moments else squared_errors
            end = minimum(criterion, Innovations(self.pairs), start)
        found = self._solutions([end], True)
        if not end.converged:
            raise PanelError("The second stage has no solution near the chosen one.")
        if ((like.elasticities - found.elasticities) ** 2).sum(axis=1).argmin():
            raise PanelError("The second stage went to a solution that was not chosen.")
        return found


def is_admissible(model: Model, elasticities: np.ndarray) -> np.ndarray:
    """Whether each solution's mean elasticities (solution, input) are between 0 and 1.

    Of several state inputs in ACF, all but one may be negative, as age often is.
    """
    signed = model.state if model.has_signed_states else []
    floor = np.where(np.isin(np.arange(len(model.inputs)), signed), -1, 0)
    inside = ((elasticities > floor) & (elasticities < 1)).all(axis=1)
    return np.asarray(inside & (elasticities[:, model.state].max(axis=1) > 0))


def is_persistent(admissible: np.ndarray, autocorrelations: np.ndarray) -> np.ndarray:
    """The admissible solutions (or if there are none, any) with at least half their highest autocorrelation."""
    eligible = admissible if admissible.any() else ~admissible
    highest = autocorrelations[eligible].max()
    return np.asarray(eligible & (autocorrelations >= min(highest, highest / 2)))
