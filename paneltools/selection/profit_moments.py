"""The moment conditions of the profit function, corrected for exit, and their two-step GMM solution."""

from dataclasses import dataclass, replace

import numpy as np

from paneltools.core.columns import group_sums
from paneltools.core.errors import PanelError
from paneltools.core.histories import Histories
from paneltools.core.inference import HypothesisTest, chi2_test
from paneltools.core.linalg import Whitener
from paneltools.regression.binary import log_cdf_terms, probit
from paneltools.regression.least_squares import regress
from paneltools.regression.polynomial import polynomial

CAPITAL_STARTS = (0.1, 0.3, 0.5, 0.7, 0.9, 1.1, 1.4)
_MIN_SHARE = 1e-6  # the lower bound of w


@dataclass(frozen=True, eq=False)
class Survival:
    """One class's probit of survival, on its rows in the periods that have exits."""

    rows: np.ndarray
    regressors: np.ndarray  # (term, row)
    index: np.ndarray  # h
    influence: np.ndarray  # (entity, term): each entity's part in the error of the coefficients
    converged: bool


def survival_probit(sample: Histories, members: np.ndarray, degree: int, *, debt: bool) -> Survival | None:
    """The probit of the rows in the mask `members`; None if no period has both leavers and stayers."""
    periods, stays, at_risk = sample["period"], sample["stays"], members & sample["at_risk"]
    mixed = np.intersect1d(periods[at_risk & stays], periods[at_risk & ~stays])
    rows = np.flatnonzero(at_risk & np.isin(periods, mixed))
    if len(rows) == 0:
        return None
    variables = np.array([sample[name][rows] for name in ("revenue", "capital", "leverage")[: 2 + debt]])
    regressors = np.vstack([polynomial(variables, degree), periods[rows] == mixed[1:, None]])
    fit = probit(regressors, stays[rows])
    sign = np.where(stays[rows], 1.0, -1.0)
    scores = regressors * (sign * log_cdf_terms(sign * fit.index)[1])
    influence = group_sums(scores.T, sample.entity_codes[rows], sample.nunits) @ fit.cov
    return Survival(rows, regressors, fit.index, influence, fit.converged)


@dataclass(frozen=True, eq=False)
class Solution:
    """A minimum of the GMM criterion."""

    slopes: np.ndarray  # eta1 of each shifter, then eta2
    intercept: float  # eta0
    rho: float  # lambda
    sigma: float
    own_share: float  # w of class U; NaN where nothing identifies it
    hansen: HypothesisTest
    resids: np.ndarray  # u: (pair,)
    converged: bool

    @property
    def is_admissible(self) -> bool:
        return bool(0 < self.slopes[-1] < 1)


class ProfitMoments:
    """The moments on survivors. They are sums of products of the data, so a trial point costs no pass over it.

    A point is (the slopes on scaled regressors, the constant of the quasi-difference, lambda, sigma, and
    w if class U has exits). Class 0 has known wealth and class 1 is U.
    """

    def __init__(self, sample: Histories, unobserved: np.ndarray, probits: list[Survival | None]) -> None:
        self.sample, self.probits = sample, probits
        now, before = sample.now, sample.before
        levels = np.vstack([sample["revenue"], sample["shifters"], sample["capital"]])
        self.centre, self.scale = levels.mean(axis=1), np.r_[1, levels[1:].std(axis=1)]
        self.levels = (levels - self.centre[:, None]) / self.scale[:, None]
        self.classes = np.array([~unobserved[before], unobserved[before]])  # (class, pair)
        terms = np.zeros((3, len(sample.rows)))  # M, d = M (M + h) and d's derivative in h; 0 without exits
        for fit in filter(None, probits):
            _, ratio, shrinkage = log_cdf_terms(fit.index)
            terms[:, fit.rows] = ratio, shrinkage, ratio * (1 - shrinkage) - shrinkage * (ratio + fit.index)
        ratio, self.shrinkage, self.shrinkage_slope = terms[:, before]
        ratios = self.classes * np.where(ratio > 1e-8, ratio, 0)  # smaller ones come of perfect prediction
        self.has_share = bool(ratios[1].any())
        current, lagged, ones = self.levels[:, now], self.levels[:, before], np.ones(len(now))
        self.data = np.vstack([current, lagged, ones, ratios])  # u is a combination of these
        instruments = np.vstack([ones, current[1:-1], lagged, sample["leverage"][before], ratios])
        self.instruments = Whitener(instruments @ instruments.T).whiten(instruments)
        self.cross = self.instruments @ self.data.T
        self.squares = np.array([(self.data * members) @ self.data.T for members in self.classes])
        self.counts, self.shrinkage_sums = self.classes.sum(axis=1), self.classes @ self.shrinkage

        unexplained = current[0] - (self.instruments @ current[0]) @ self.instruments
        variance = np.mean(unexplained**2)
        if len(now) < 2 * len(self.data) or variance < 1e-20:
            raise PanelError(
                f"The {len(now):,} pairs of consecutive periods are too few for the profit function, or its "
                "instruments explain revenue exactly. Add data, and check that no shifter is revenue itself."
            )
        # The first step's weight is the efficient one if u is normal and homoskedastic.
        spreads = np.r_[np.full(len(self.cross), variance), 2 * variance**2 * self.counts]
        self.first_weight = Whitener(np.diag(spreads))

    def _unpack(self, point: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """The weights of `data` in u, sigma, and w by class."""
        nslopes = len(self.levels) - 1
        constant, rho, sigma = point[nslopes : nslopes + 3]
        shares = np.array([1.0, point[-1] if self.has_share else 1.0])
        shock = np.concatenate([[1.0], -point[:nslopes]])
        return np.concatenate([shock, -rho * shock, [-constant], -sigma * np.sqrt(shares)]), sigma, shares

    def sums(self, point: np.ndarray) -> np.ndarray:
        """The sums of u z, then of u2 by class."""
        weights, sigma, shares = self._unpack(point)
        variances = sigma**2 * (self.counts - shares * self.shrinkage_sums)
        return np.concatenate([self.cross @ weights, self.squares @ weights @ weights - variances])

    def covariance(self, point: np.ndarray) -> np.ndarray:
        """That of `sums`, by entity. It includes the probits' error, without which J would reject too often."""
        weights, sigma, shares = self._unpack(point)
        sample, share, resids = self.sample, shares @ self.classes, weights @ self.data
        excess = resids**2 - sigma**2 * (1 - share * self.shrinkage)
        moments = np.vstack([self.instruments * resids, self.classes * excess])
        scores = group_sums(moments.T, sample.entity_codes[sample.now], sample.nunits)
        # The moments' expected derivatives in each row's h.
        slopes = np.zeros((len(moments), len(sample.rows)))
        slopes[:-2, sample.before] = self.instruments * (sigma * np.sqrt(share) * self.shrinkage)
        slopes[-2:, sample.before] = self.classes * (sigma**2 * share * self.shrinkage_slope)
        for fit in self.probits:
            if fit is not None and fit.converged:
                scores += fit.influence @ (fit.regressors @ slopes[:, fit.rows].T)
        return scores.T @ scores

    def start(self, capital: float) -> np.ndarray:
        """The point where eta2 is `capital` and the rest comes from least squares."""
        slope = capital * self.scale[-1]
        rest = self.levels[0] - slope * self.levels[-1]
        shifters = regress(self.levels[1:-1], rest) if len(self.levels) > 2 else np.empty(0)
        shocks = rest - shifters @ self.levels[1:-1]
        now, before = shocks[self.sample.now], shocks[self.sample.before]
        constant, rho = regress(np.array([np.ones(len(now)), before]), now)
        sigma = max(np.std(now - rho * before), 1e-6)
        return np.r_[shifters, slope, constant, rho, sigma, [0.7] if self.has_share else []]

    def _minimum(self, weight: Whitener, start: np.ndarray) -> tuple[np.ndarray, bool]:
        from scipy.optimize import least_squares

        if weight.rank < len(start):
            raise PanelError(
                f"The profit function has {len(start)} parameters but only {weight.rank} independent moments. "
                "Add entities, or leave out a shifter."
            )
        lower, upper = np.full(len(start), -np.inf), np.full(len(start), np.inf)
        lower[len(self.levels) + 1] = 0  # sigma
        if self.has_share:
            lower[-1], upper[-1] = _MIN_SHARE, 1
        found = least_squares(
            lambda point: weight.whiten(self.sums(point)),
            start,
            jac="3-point",
            bounds=(lower, upper),
            xtol=1e-12,
            ftol=1e-14,
            gtol=1e-10,
            max_nfev=300,
        )
        return found.x, found.status > 0

    def solve(self, starts: tuple[float, ...]) -> list[Solution]:
        """The distinct two-step estimates reached from these values of eta2, each under its own weight."""
        firsts: list[np.ndarray] = []
        solutions: list[Solution] = []
        for capital in starts:
            first, converged = self._minimum(self.first_weight, self.start(capital))
            if any(np.abs(first - other).max() < 1e-4 for other in firsts):
                continue
            firsts.append(first)
            solution = self._second_step(first)
            solutions.append(replace(solution, converged=converged and solution.converged))
        return [solution for solution in solutions if solution.converged] or solutions

    def _second_step(self, first: np.ndarray) -> Solution:
        weight = Whitener(self.covariance(first))
        point, converged = self._minimum(weight, first)
        nslopes = len(self.levels) - 1
        slopes = point[:nslopes] / self.scale[1:]
        constant, rho, sigma = point[nslopes : nslopes + 3]
        return Solution(
            slopes=slopes,
            intercept=self.centre[0] - slopes @ self.centre[1:] + constant / (1 - rho),
            rho=rho,
            sigma=sigma,
            own_share=point[-1] if self.has_share else np.nan,
            hansen=chi2_test(np.sum(weight.whiten(self.sums(point)) ** 2), weight.rank - len(point)),
            resids=self._unpack(point)[0] @ self.data,
            converged=converged,
        )
