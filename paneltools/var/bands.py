"""The sampling error of a VAR's responses, and the bands that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from paneltools.core.errors import (
    PanelError,
    check_choice,
    check_flags,
    check_integer,
    check_level,
    check_size,
    warn,
)
from paneltools.core.inference import (
    HypothesisTest,
    critical_value,
    delta_method,
    simultaneous_critical_value,
)
from paneltools.core.linalg import covariance_root
from paneltools.core.parallel import Replications, check_workers
from paneltools.var.dynamics import Dynamics, Request
from paneltools.var.identify import Signs
from paneltools.var.rotations import Rotations

EXPLOSIVE_SHARE = 0.05  # of the draws: more than this reaches into a band, and earns a warning
LOST_SHARE = 0.05  # the same, for draws in which no rotation meets the signs


@dataclass(frozen=True)
class Bands:
    """Which bands are wanted."""

    method: str | None
    draws: int = 1000
    level: float = 0.95
    simultaneous: bool = False
    seed: int = 0
    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        check_choice("bands", self.method, ["montecarlo", "bootstrap", "delta", "anderson_rubin", None])
        check_integer("draws", self.draws, 2)
        check_integer("seed", self.seed, 0)
        check_level(self.level)
        check_flags(simultaneous=self.simultaneous)
        check_workers(self.n_jobs, self.progress)

    def warn_of_unused(self, paths: "Paths", request: Request) -> None:
        """Warnings, not errors, as release 0.1.0 took these options."""
        if self.method is None:
            idle = [
                "level",
                "simultaneous",
                *(() if isinstance(request.identify, Signs) else ("draws", "seed")),
            ]
            for name in idle:
                if getattr(self, name) != getattr(Bands, name):
                    warn(f"{name}= does not apply with bands=None. Drop it, or ask for bands.")
        if paths.linear and self.draws != Bands.draws:
            warn(f"draws= does not apply to bands from {paths.source}: nothing is drawn. Drop it.")


Bootstrap = Callable[[Bands], Replications[np.ndarray]]  # gives a point for each draw


class Point(NamedTuple):
    """An estimated point of the dynamics. Estimates whose `loadings` share their rows are drawn together."""

    values: np.ndarray
    cov: np.ndarray
    loadings: np.ndarray | None = None  # (k, parameter) on k independent standard normals

    @property
    def root(self) -> np.ndarray:
        return covariance_root(self.cov) if self.loadings is None else self.loadings


@dataclass(frozen=True, eq=False)
class Paths:
    """Responses (horizon, response, impulse) with their error.

    `spread` (k, horizon, response, impulse) holds draws of them or, if `linear`, their loadings on k
    independent standard normals.
    """

    estimate: np.ndarray
    spread: np.ndarray | None = None
    explosive: int = 0
    doubts: tuple[str, ...] = ()
    linear: bool = False
    source: str = "the delta method"  # of linear bands
    notes: tuple[str, ...] = ()
    drawn: np.ndarray | None = None  # which draws `spread` holds, if some were lost
    band: np.ndarray | None = None  # (lower | upper, ...), where it does not follow from `spread`
    bounds: np.ndarray | None = None  # (lower | upper, ...) of an identified set
    entities: np.ndarray | None = None  # (entity, ...) behind a mean
    first_stage: HypothesisTest | None = None

    def minus(self, other: "Paths", *, paired: bool) -> "Paths":
        """The difference from independent estimates, or from those `paired` with these draw by draw."""
        if self.band is not None:
            raise PanelError('Anderson-Rubin bands do not carry over to a difference. Use bands="delta".')
        spread, own, theirs = None, self.spread, other.spread
        if own is not None and theirs is not None:
            if self.linear and not paired:
                spread = np.concatenate([own, theirs])
            elif self.drawn is not None and other.drawn is not None:
                spread = own[np.isin(self.drawn, other.drawn)] - theirs[np.isin(other.drawn, self.drawn)]
            else:
                spread = own[: len(theirs)] - theirs[: len(own)]
        explosive = self.explosive + other.explosive
        return Paths(self.estimate - other.estimate, spread, explosive, (), self.linear, self.source)

    def intervals(self, bands: Bands) -> np.ndarray:
        """(estimate | se | lower | upper, horizon, response, impulse)."""
        if self.spread is None:
            return np.array([self.estimate, *[np.full_like(self.estimate, np.nan)] * 3])
        if not self.linear:
            with np.errstate(all="ignore"):
                return np.array([self.estimate, *_from_draws(self.spread, bands)])
        se = np.sqrt((self.spread**2).sum(axis=0))
        if self.band is not None:
            return np.array([self.estimate, se, *self.band])
        critical = np.full(se.shape[1:], critical_value(bands.level))
        for pair in np.ndindex(critical.shape) if bands.simultaneous else ():
            loadings = self.spread[:, :, *pair]
            critical[pair] = simultaneous_critical_value(loadings.T @ loadings, bands.level, seed=bands.seed)
        return np.array([self.estimate, se, self.estimate - critical * se, self.estimate + critical * se])


def _from_draws(draws: np.ndarray, bands: Bands) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The draws' standard deviation and quantiles."""
    values = np.ascontiguousarray(np.moveaxis(draws, 0, -1))  # (horizon, response, impulse, draw)
    ordered, last = np.sort(values), len(draws) - 1
    varies = ordered[..., -1] > ordered[..., 0]
    tail = np.full(values.shape[1:3], (1 - bands.level) / 2 * last)  # the lower bound's rank
    if bands.simultaneous:
        # The narrowest equal-tailed band that holds `level` of the draws at every horizon at once.
        ranks = values.argsort().argsort()
        depth = np.where(varies[..., None], np.minimum(ranks, last - ranks), last).min(axis=0)
        tail = np.minimum(tail, np.quantile(depth, 1 - bands.level, axis=-1))

    def at_rank(rank: np.ndarray) -> np.ndarray:
        below = np.minimum(rank.astype(int), last - 1)
        low, high = (np.take_along_axis(ordered, (below + up)[None, ..., None], -1)[..., 0] for up in (0, 1))
        return low + (rank - below) * (high - low)

    return np.where(varies, values.std(axis=-1, ddof=1), 0.0), at_rank(tail), at_rank(last - tail)


def response_paths(
    dynamics: Dynamics, point: Point, request: Request, bands: Bands, bootstrap: Bootstrap | None = None
) -> Paths:
    """The responses at `point`, with the error that its covariance or the `bootstrap` gives them."""
    size, rotations = len(point.values), None
    if isinstance(request.identify, Signs):
        rotations = Rotations(dynamics, request.identify, bands.seed)
        if bands.method == "delta":
            raise PanelError('Signs identify a set, which has no delta method. Use bands="montecarlo".')
    nloadings = 0 if point.loadings is None else len(point.loadings)
    batch = bands.draws if rotations else {None: 1, "delta": size + nloadings}.get(bands.method, bands.draws)
    horizons = max(request.horizon + 1, rotations.periods if rotations else 0)
    per_point = max(horizons * dynamics.ncoefs / (dynamics.lags + 1), size * dynamics.lags, nloadings)
    check_size(4 * batch * per_point, "The draws of the responses", "Use fewer draws or a shorter horizon.")

    def responses(points: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return dynamics.responses(points, request)

    if rotations is None:
        paths = Paths(responses(point.values[None])[0])
    else:
        kept, tries = rotations.at_estimate(point.values, bands.draws)
        paths = _identified_set(responses(kept), tries, bands.draws)
    if bands.method is None:
        return paths
    if bands.method == "delta":
        _, slopes = delta_method(responses, point.values, point.cov)
        return replace(paths, spread=np.tensordot(point.root, slopes, 1), linear=True)
    doubts, drawn = list(paths.doubts), None
    if bands.method == "bootstrap" and bootstrap is not None:
        outcome = bootstrap(bands)
        points = np.array(outcome.values)
        doubts += outcome.doubts("bootstrap draws")
    else:
        root = point.root
        points = (
            point.values + np.random.default_rng(bands.seed).standard_normal((bands.draws, len(root))) @ root
        )
    if rotations is not None:
        count = len(points)
        points, drawn = rotations.for_each(points)
        doubts += _lost_draws(count - len(points), count)
    with np.errstate(over="ignore", invalid="ignore"):
        explosive = dynamics.count_explosive(points, request.feedback)
    if explosive > EXPLOSIVE_SHARE * len(points):
        doubts.append(
            f"{explosive} of {len(points)} draws are explosive. They are kept, so the bands fan out at long "
            "horizons. Read the short horizons only, or difference the most persistent variable."
        )
    return replace(paths, spread=responses(points), explosive=explosive, doubts=tuple(doubts), drawn=drawn)


def _identified_set(responses: np.ndarray, tries: int, wanted: int) -> Paths:
    """From the `responses` (rotation, ...) of the rotations that meet the signs."""
    note = (
        f"Estimates are pointwise medians of {len(responses):,} rotations that meet the signs. They and the bands "
        "depend on drawing rotations uniformly (Baumeister and Hamilton 2015); bounds() does not."
    )
    doubts = []
    if len(responses) < wanted:
        doubts.append(
            f"Only {len(responses):,} of {tries:,} rotations meet the signs, so the medians are rough and the "
            "bounds too narrow. Use more draws, or drop a restriction."
        )
    bounds = np.array([responses.min(axis=0), responses.max(axis=0)])
    return Paths(np.median(responses, axis=0), doubts=tuple(doubts), notes=(note,), bounds=bounds)


def _lost_draws(lost: int, count: int) -> list[str]:
    if count - lost < 2:
        raise PanelError(
            "Hardly any draw of the parameters has a rotation that meets the signs. Drop a restriction, or use "
            "bands=None."
        )
    if lost <= LOST_SHARE * count:
        return []
    return [
        f"{lost:,} of {count:,} draws of the parameters have no rotation that meets the signs, and the bands leave "
        "them out. The data may be at odds with a restriction: try without it."
    ]
