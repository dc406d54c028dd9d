"""The entity bootstrap."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from paneltools.core.columns import straddles
from paneltools.core.errors import PanelError, check_choice, check_level, listing, warn
from paneltools.core.expression import Categories, factor_value
from paneltools.core.formula import Factor
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.parallel import Failure, Replications, parallel_map, replicate
from paneltools.core.result import Result, Setup, flat_names
from paneltools.core.spec import Prepared, Spec, checked_spec
from paneltools.resample.alignment import Alignment

Output = TypeVar("Output")


class Batches(NamedTuple):
    """A quicker way to a task's values, `size` draws at a time. A draw with a NaN is left to the task itself."""

    # From how often each unit is drawn (draw, unit), to the values (draw, value).
    solve: Callable[[np.ndarray], np.ndarray]
    size: int


def resample(
    prepared: Prepared,
    task: Callable[[Any], Output],
    draws: int,
    *,
    groups: np.ndarray | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    batches: Batches | None = None,
) -> Replications[Output]:
    """`task` of each sample of units drawn with replacement.

    With `groups` (unit,), numbered from 0, whole groups are drawn, and never a unit that has -1.
    """
    groups = np.arange(prepared.nunits) if groups is None else groups
    if groups.max() < 1:
        raise PanelError("A bootstrap needs at least two entities or clusters to draw from. Add data.")
    one_draw = partial(_on_sample, prepared, task, groups)
    if batches is None:
        return replicate(
            one_draw, draws, seed=seed, n_jobs=n_jobs, progress=progress, label="bootstrap draws"
        )
    run = partial(parallel_map, n_jobs=n_jobs, progress=progress)
    seeds = np.random.SeedSequence(seed).spawn(draws)  # as in replicate, so that both ways draw alike
    parts = [seeds[start : start + batches.size] for start in range(0, draws, batches.size)]
    solved = run(partial(_on_batch, batches.solve, groups), parts, label="batches of bootstrap draws")
    outputs: list[Any] = []
    for part, values in zip(parts, solved, strict=True):
        outputs += [np.nan] * len(part) if isinstance(values, Failure) else list(values)
    if left := [at for at, values in enumerate(outputs) if np.isnan(values).any()]:
        generators = [np.random.default_rng(seeds[at]) for at in left]
        for at, output in zip(left, run(one_draw, generators, label="bootstrap draws"), strict=True):
            outputs[at] = output
    failures = [output.reason for output in outputs if isinstance(output, Failure)]
    if draws - len(failures) < 2:
        raise PanelError(f"{len(failures)} of {draws} bootstrap draws failed. The first cause: {failures[0]}")
    return Replications([output for output in outputs if not isinstance(output, Failure)], failures)


def _counts(groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How often each unit is drawn."""
    ngroups = int(groups.max()) + 1
    return np.bincount(rng.integers(ngroups, size=ngroups), minlength=ngroups + 1)[groups]


def _on_sample(
    prepared: Prepared, task: Callable[[Any], Output], groups: np.ndarray, rng: np.random.Generator
) -> Output:
    return task(prepared.take(np.repeat(np.arange(prepared.nunits), _counts(groups, rng))))


def _on_batch(
    solve: Callable[[np.ndarray], np.ndarray], groups: np.ndarray, seeds: list[np.random.SeedSequence]
) -> np.ndarray:
    return solve(np.array([_counts(groups, np.random.default_rng(seed)) for seed in seeds]))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BootstrapResult(Result):
    """The original estimates as `params`, with the covariance of their bootstrap draws as `cov`.

    Attributes
    ----------
    draws : DataFrame
        A row for each draw that worked.
    nfailed : int
        The draws that did not.
    fit : Result
        The fit to the original data.
    """

    draws: pd.DataFrame
    nfailed: int
    fit: Result
    _unit: str
    _undrawn: list[str]

    def conf_int(self, level: float = 0.95, method: str = "normal") -> pd.DataFrame:
        """Intervals: "normal" (the estimate ± z bootstrap errors) or "percentile" (quantiles of the draws)."""
        check_choice("method", method, ["normal", "percentile"])
        if method == "normal":
            return super().conf_int(level)
        check_level(level)
        bounds = self.draws.quantile([(1 - level) / 2, (1 + level) / 2]).T
        return bounds.set_axis(["lower", "upper"], axis=1)

    def _title(self) -> str:
        return f"Bootstrap: {self.fit._title()}"

    def _dependent(self) -> str:
        return self.fit._dependent()

    def _description(self) -> dict[str, Any]:
        return {"Resampled": self._unit}

    def _statistics(self) -> dict[str, Any]:
        return {**super()._statistics(), "Bootstrap draws": len(self.draws), "Failed draws": self.nfailed}

    def _nuisance(self) -> list[Any]:
        return [label for label in self.fit._nuisance() if label in self.params.index]

    def _notes(self) -> list[str]:
        if not self._undrawn:
            return []
        return [f"No draw holds every {self._unit}, so these have no error: {listing(self._undrawn, 3)}."]


def bootstrap(
    spec: Spec[Any],
    data: pd.DataFrame,
    statistic: Callable[[Any], Any] | None = None,
    draws: int = 500,
    *,
    cluster: str | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> BootstrapResult:
    """Standard errors of any fit, or of any function of it, from refits on resampled entities.

    Each draw takes N of the N entities with replacement, a repeated one as a new entity; data without
    entities is drawn by row. The covariance is that of the draws, sum (b - mean)(b - mean)' / (draws - 1).
    A draw that fails is counted and reported. The formula is evaluated once, on `data`, so a draw keeps the
    scale of ``standardize(x)`` and the base of ``C(x)``.

    Parameters
    ----------
    spec : Spec
        An estimator called without data, or ``fit.spec``.
    data : DataFrame
        The panel.
    statistic : callable, optional
        From a fit to a number, an array, a dict or a Series. By default, the estimates of ``fit.tidy()``.
        A draw's `resids` are indexed by its own new entities, so they do not align with `data`.
    draws : int
        The number of samples.
    cluster : str, optional
        Draw whole groups of entities, named by this column.
    seed, n_jobs, progress
        The draws depend on `seed` alone. ``n_jobs=-1`` uses every core.
    entity, time : str, optional
        The columns, if neither the index nor `spec` gives them.

    References
    ----------
    Kapetanios (2008), "A bootstrap procedure for panel data sets with many cross-sectional units",
    Econometrics Journal 11, 377-395.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=300)
    >>> spec = pt.dpgmm("ik ~ L(ik) + ds", collapse=True)
    >>> long_run = lambda fit: fit.params["ds"] / (1 - fit.params["L1.ik"])
    >>> pt.bootstrap(spec, data, statistic=long_run, draws=20).draws.shape
    (20, 1)
    """
    spec = checked_spec(spec, entity, time)
    if statistic is not None and not callable(statistic):
        raise PanelError("statistic must be a function of a fit. For a count of samples, write draws=.")
    panel = spec._panel(data)
    spec, drawn_by = spec._on(panel), panel.unit_groups(cluster)[panel.unit_codes]
    prepared = spec._prepare(panel)
    fit = spec._run(panel, prepared)
    original = fit._estimates()[0] if statistic is None else as_series(statistic(fit))
    alignment = Alignment(fit, _unshared(spec, panel, drawn_by))
    alignment.optional.update(original.index[original.isna()])
    task = partial(_refitted, spec, fit, statistic, original.index, alignment)
    groups = spec._unit_groups(panel, prepared, cluster)
    outcome = resample(prepared, task, draws, groups=groups, seed=seed, n_jobs=n_jobs, progress=progress)
    frame = pd.DataFrame(outcome.values, columns=original.index).rename_axis("draw")
    unit = cluster or panel.entity or "rows"
    doubts = [
        *fit.warnings,
        *outcome.doubts("bootstrap draws"),
        *_cluster_doubts(spec, panel, drawn_by, unit),
    ]
    warn(*doubts)
    return BootstrapResult(
        spec=spec,
        params=original,
        cov=frame.cov(),
        nobs=fit.nobs,
        nentities=fit.nentities,
        dropped=fit.dropped,
        resids=fit.resids,
        converged=fit.converged,
        warnings=tuple(doubts),
        draws=frame,
        nfailed=len(outcome.failures),
        fit=fit,
        _unit=unit,
        _undrawn=flat_names(original.index[original.index.isin(alignment.undrawn)]),
        _setup=Setup(fit._setup.effects, f"bootstrap by {unit}"),
        _learned=fit._learned,
    )


def _unshared(spec: Spec[Any], panel: Panel, drawn_by: np.ndarray) -> list[Factor]:
    """The categories whose every level lies within one of the units that are drawn."""
    factors = {factor for coding in panel.learned.codings.values() for factor in coding.levels}
    values = {factor: factor_value(factor, panel, spec._scope) for factor in factors}
    return [
        f
        for f, value in values.items()
        if isinstance(value, Categories) and not straddles(value.codes, drawn_by)
    ]


def _cluster_doubts(spec: Spec[Any], panel: Panel, drawn_by: np.ndarray, unit: str) -> list[str]:
    doubts = []
    for name in spec._correlated_by(panel):
        codes = np.where(panel.inside, panel.codes(name)[0], -1)
        if straddles(codes, drawn_by):
            remedy = f"Pass cluster={name!r} to bootstrap as well."
            if straddles(panel.unit_codes, codes):
                remedy = "The fit's own clustered or Driscoll-Kraay errors allow for it."
            doubts.append(
                f"The model clusters by {name!r}, but the bootstrap draws by {unit!r}, which treats a cluster's "
                f"members as independent. {remedy}"
            )
    return doubts


def _refitted(
    spec: Spec[Any],
    like: Result,
    statistic: Callable[[Any], Any] | None,
    index: pd.Index,
    alignment: Alignment,
    sample: Prepared,
) -> np.ndarray:
    if statistic is None:
        return alignment.estimates(spec._point_estimates(sample, like), index)
    return alignment.ordered(as_series(statistic(alignment.settled(spec._rerun(sample, like)))), index)


def as_series(value: Any) -> pd.Series:
    """What a user's statistic returns, as labelled floats."""
    try:
        if isinstance(value, pd.DataFrame):
            value = value.stack(future_stack=True)
        elif not isinstance(value, pd.Series | Mapping):
            value = {"statistic": float(value)} if np.ndim(value) == 0 else np.ravel(value)
        return pd.Series(value, dtype=float)
    except (TypeError, ValueError):
        raise PanelError(
            f"The statistic returned a {type(value).__name__}. Return numbers: one, an array or a Series."
        ) from None
