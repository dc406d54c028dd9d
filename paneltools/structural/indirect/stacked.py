"""A quicker way to the moments of many simulated panels that share their rows.

A solution offers it through ``_stacked(seeds, **options)``. That yields, for each seed, the columns of
``simulate(**options, seed=seed)`` as arrays that broadcast to (firm, period), with no value missing. Within
regressions on those columns then share one choice of rows and one layout of the effects, and no DataFrame is
built but the first. The slopes are those of fitting each panel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.spec import check_refit
from paneltools.regression.fixed_effects import FeolsSpec
from paneltools.regression.least_squares import project, solve
from paneltools.regression.sample import Sample
from paneltools.structural.indirect.auxiliary import Measure, Moments
from paneltools.structural.indirect.simulator import Simulator

_ROW = "_simulated_row"


def moments_by_seed(
    simulator: Simulator, moments: Moments, solution: Any, seeds: Sequence[int]
) -> np.ndarray:
    """The moments (seed, moment) of each seed's panel."""

    def one_by_one(seed: int) -> np.ndarray:
        return moments.of(simulator.panel(solution, seed))

    if not (hasattr(solution, "_stacked") and all(map(_is_plain_within, moments.measures))):
        return np.array([one_by_one(seed) for seed in seeds])
    frame = simulator.panel(_Numbered(solution), seeds[0])
    regressions = [_Within.on(measure, frame) for measure in moments.measures]
    found = []
    for seed, columns in zip(seeds, solution._stacked(seeds, **simulator.options), strict=True):
        slopes = [None if one is None else one.slopes(columns) for one in regressions]
        usable = [part for part in slopes if part is not None]
        found.append(np.concatenate(usable) if len(usable) == len(slopes) else one_by_one(seed))
    return np.array(found)


def _is_plain_within(measure: Measure) -> bool:
    """Least squares with absorbed effects, and with nothing that could make the rows depend on the values."""
    spec = measure.source
    if not isinstance(spec, FeolsSpec) or spec._stage or spec.subset is not None or spec.weights is not None:
        return False
    return bool(spec._model.effects) and not (spec._model.endogenous or spec._model.slopes)


@dataclass(frozen=True)
class _Numbered:
    """A solution whose rows carry their numbers, through whatever pattern is cut from them."""

    solution: Any

    def simulate(self, **options: Any) -> pd.DataFrame:
        frame = self.solution.simulate(**options)
        return frame.assign(**{_ROW: np.arange(len(frame))})


@dataclass(frozen=True, eq=False)
class _Within:
    """One regression's sample. `rows` are the simulated rows behind its panel's; `names` start with the outcome."""

    sample: Sample
    rows: np.ndarray
    names: list[str]
    wanted: list[int]

    @classmethod
    def on(cls, measure: Measure, frame: pd.DataFrame) -> "_Within | None":
        """None unless its terms are columns as they stand, and its effects are the entity and the time."""
        spec, panel = measure.source, measure.prepare(frame)
        sample = spec._sample(spec._variables(panel))
        regressors = sample.variables.exogenous.names
        names = [spec._model.outcome.name, *regressors]
        effects = {factor.name for effect in spec._model.effects for factor in effect}
        if not (
            effects <= {panel.entity, panel.time}
            and set(names) <= set(frame.columns)
            and set(measure.labels) <= set(regressors)
        ):
            return None
        return cls(sample, frame[_ROW].to_numpy(), names, [regressors.index(name) for name in measure.labels])

    def slopes(self, columns: Mapping[str, np.ndarray]) -> np.ndarray | None:
        """None if a column is lacking, not finite or collinear: the ordinary fit then says what is wrong."""
        if not all(name in columns for name in self.names):
            return None
        shape = np.broadcast(*columns.values()).shape
        values = [np.broadcast_to(columns[name], shape).ravel()[self.rows] for name in self.names]
        if not all(np.isfinite(column).all() for column in values):
            return None
        data, regressors = project(self.sample, self.names, values), list(range(1, len(self.names)))
        check_refit(self.sample.absorber.converged)
        if data.independent(regressors) != regressors:
            return None
        return solve(data, 0, regressors).coefficients[self.wanted]
