"""Turn a specification and its data into what the search needs: moments to match, and a way to simulate them."""

import dataclasses
import numbers
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.panel import Panel
from paneltools.core.parallel import Failure, parallel_map
from paneltools.core.rows import subset_mask
from paneltools.core.spec import Spec
from paneltools.structural.indirect.auxiliary import Item, Moments
from paneltools.structural.indirect.checkpoint import agree
from paneltools.structural.indirect.evaluations import Binding
from paneltools.structural.indirect.layout import Layout
from paneltools.structural.indirect.search import Box
from paneltools.structural.indirect.simulator import Simulator, build_simulator, is_function
from paneltools.structural.indirect.target import Matrix

if TYPE_CHECKING:
    from paneltools.structural.indirect.estimator import IndirectSpec

TRIALS = 8  # scattered points at which the model is tried, if it fails at the start


@dataclass(frozen=True, eq=False)
class Problem:
    """`data` is None where the moments are published."""

    spec: "IndirectSpec"
    data: Panel | None
    binding: Binding
    box: Box
    first: np.ndarray
    target: np.ndarray
    doubts: tuple[str, ...]

    def matrix(self, name: str) -> np.ndarray:
        """The user's `weight` or `moment_cov`, in the order of the moments."""
        names = self.binding.moments.names
        typed = names if self.spec.moments is None else list(dict(self.spec.moments))
        return getattr(self.spec, name).ordered(name, names, typed)

    def description(self) -> dict[str, Any]:
        """What a checkpoint must share with this problem, as JSON holds it. The way to search may differ."""
        spec, simulator = self.spec, self.binding.simulator
        names = {name: getattr(spec, name) for name in ("weight", "moment_cov")}
        matrices = {
            name: self.matrix(name).tolist() if isinstance(value, Matrix) else value
            for name, value in names.items()
        }
        is_bootstrapped = self.data is not None and spec.moment_cov is None
        return {
            "model": _numeric_fields(spec.model, simulator.names),
            "parameters": list(simulator.names),
            "bounds": np.column_stack([self.box.low, self.box.high]).tolist(),
            "moments": list(self.binding.moments.names),
            "simulations": int(spec.simulations),
            "seed": int(spec.seed),
            "rows": None if self.data is None else self.data.nrows,
            "pattern": None if simulator.pattern is None else simulator.pattern.digest(),
            "bootstrap": [int(spec.draws), spec.block and int(spec.block), spec.cluster]
            if is_bootstrapped
            else None,
            **matrices,
        }


def _numeric_fields(model: Any, estimated: tuple[str, ...]) -> dict[str, float]:
    """The fixed parameters that are single numbers. Other changes to a model show in its moments."""
    if is_function(model):
        return {}
    values = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    return {
        name: float(value)
        for name, value in values.items()
        if name not in estimated and isinstance(value, numbers.Real) and np.isfinite(float(value))
    }


def set_up(spec: "IndirectSpec", data: Panel | None) -> Problem:
    """Fit the auxiliaries to the data, and try the model once."""
    names, bounds = zip(*spec.estimate, strict=True)
    low, high = np.array(bounds, dtype=float).T
    box = Box(low, high, spec.step)
    layout = Layout.named(spec.entity, spec.time) if data is None else Layout.of(data)
    items = [
        replace(item, source=item.source._named(layout.entity, layout.time)) if item.is_spec else item
        for item in spec.auxiliary
    ]
    whole: Spec[Any] = Spec(subset=spec.subset, entity=layout.entity, time=layout.time, _scope=spec._scope)
    items = [item.within(whole) for item in items]
    moments, doubts = None, []
    if data is not None:
        moments, target = Moments.first_fit(items, data.data)
        moments.finite(target, "the data")
        doubts = [
            f"In an auxiliary fit: {doubt}"
            for one in moments.measures
            if one.like
            for doubt in one.like.warnings
        ]
        _check_count(len(target), len(names))
    simulator = build_simulator(spec.model, names, dict(spec.simulate_options), layout, data, spec.match_rows)
    first = _first_point(spec, box)
    binding, model_doubts = _first_that_works(spec, simulator, items, moments, first, box, data)
    if data is None:
        published = dict(spec.moments or ())
        target = np.array([published[name] for name in binding.moments.names])
        _check_count(len(target), len(names))
    return Problem(spec, data, binding, box, first, target, (*doubts, *model_doubts))


def _check_count(moments: int, parameters: int) -> None:
    if moments < parameters:
        raise PanelError(
            f"{parameters} parameters need at least as many moments, and there are {moments}. Add moments, or "
            "estimate fewer parameters."
        )


def _first_point(spec: "IndirectSpec", box: Box) -> np.ndarray:
    """The user's start; else the model's own value, if it is within the bounds; else their middle."""
    point, given = box.low + box.width / 2, dict(spec.start)
    for at, (name, (low, high)) in enumerate(spec.estimate):
        value = given.get(name, None if is_function(spec.model) else getattr(spec.model, name))
        if isinstance(value, numbers.Real) and low <= float(value) <= high:
            point[at] = float(value)
    return point


def _first_that_works(
    spec: "IndirectSpec",
    simulator: Simulator,
    items: list[Item],
    moments: Moments | None,
    first: np.ndarray,
    box: Box,
    data: Panel | None,
) -> tuple[Binding, list[str]]:
    # The second number keeps the seeds apart from the bootstrap's, and from a seed that simulated the data.
    seeds = tuple(np.random.SeedSequence([spec.seed, 1]).generate_state(spec.simulations).tolist())
    trial, reasons = partial(_trial, spec, data, simulator, items, moments, seeds), []
    for point in [first, *box.scattered(TRIALS, np.random.default_rng(spec.seed))]:
        (outcome,) = parallel_map(trial, [point], n_jobs=1, progress=False)
        if not isinstance(outcome, Failure):
            return outcome
        reasons.append(outcome.reason)
    where = ", ".join(f"{name}={value:g}" for name, value in zip(simulator.names, first, strict=True))
    raise PanelError(
        f"The model gave no moments at the start ({where}) or at {TRIALS} other points within the bounds. "
        f"At the start: {reasons[0]}"
    )


def _trial(
    spec: "IndirectSpec",
    data: Panel | None,
    simulator: Simulator,
    items: list[Item],
    moments: Moments | None,
    seeds: tuple[int, ...],
    point: np.ndarray,
) -> tuple[Binding, list[str]]:
    simulator, solution, doubts = simulator.after_trial(point, seeds[0])
    if moments is None:
        published = list(dict(spec.moments or ()))
        moments = Moments.first_fit(items, simulator.panel(solution, seeds[0]))[0].only(published)
    subsets = [spec, *(item.source for item in spec.auxiliary if item.is_spec)]
    if data is not None and (subsets := [one for one in subsets if one.subset is not None]):
        _check_subsets(subsets, data, simulator.panel(solution, seeds[0]))
    once, again, other = (
        moments.of(simulator.panel(solution, seed)) for seed in (seeds[0], seeds[0], seeds[-1])
    )
    if not agree(once, again):
        raise PanelError(
            "Two simulations with one seed gave different moments. Draw every random number from the rng or "
            "seed that is passed in, so that the same numbers serve at all parameters."
        )
    if len(seeds) > 1 and np.array_equal(once, other):
        doubts.append(
            "Simulations with different seeds give the same moments. If the model has shocks, draw them from the "
            "rng or seed that is passed in: otherwise the standard errors are too small."
        )
    return Binding(simulator, moments, seeds), doubts


def _check_subsets(specs: list[Spec[Any]], data: Panel, frame: pd.DataFrame) -> None:
    """Refuse a condition that cannot mean in a simulated panel what it means in the data."""
    simulated = Panel(frame, data.entity, data.time)
    for spec in specs:
        subset = str(spec.subset)
        remedy = f"A subset applies to simulated panels too. Filter the data instead, as in data.query({subset!r})."
        names_time = data.time is not None and re.search(rf"\b{re.escape(str(data.time))}\b", subset)
        if names_time and not simulated.column(str(data.time)).isin(data.column(str(data.time))).any():
            raise PanelError(f"subset={subset!r} picks periods, and the model numbers its own. {remedy}")
        try:
            subset_mask(subset, simulated, spec._scope)
        except PanelError as error:
            raise PanelError(f"{error} {remedy}") from None
