"""One estimation: the covariance of the moments, the search under its checkpoint, and the result."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError
from paneltools.core.parallel import Failure, parallel_map, progress_bar, quiet_single_thread
from paneltools.core.rows import RowsUsed
from paneltools.structural.indirect.checkpoint import Checkpoint, agree
from paneltools.structural.indirect.evaluations import Evaluations, Outcome
from paneltools.structural.indirect.inference import infer, parameter_doubts, rival_doubts
from paneltools.structural.indirect.objective import Objective
from paneltools.structural.indirect.problem import Problem
from paneltools.structural.indirect.result import IndirectResult
from paneltools.structural.indirect.rough import irregular_doubt
from paneltools.structural.indirect.search import Found, Search, jacobian
from paneltools.structural.indirect.simulator import is_function
from paneltools.structural.indirect.target import Matrix, bootstrap_cov, weight_root


class _End(NamedTuple):
    """The estimate, its slopes and solution, and how its moments behave."""

    point: np.ndarray
    slopes: np.ndarray
    solution: Any
    is_rough: bool
    is_regular: bool


def estimate(problem: Problem, store: Checkpoint) -> IndirectResult:
    """Search, keeping every evaluation in `store`, which may already hold some."""
    spec, binding = problem.spec, problem.binding
    if store.problem is None:
        store.problem, store.target = problem.description(), problem.target
        store.cov, store.doubts = _moment_cov(problem)
    else:
        _confirm(store, problem)
    weight = problem.matrix("weight") if isinstance(spec.weight, Matrix) else spec.weight
    # The stored moments, not today's: the last bit of a rounding would lead the search off its old track.
    root = weight_root(weight, store.cov, binding.moments.names)
    objective = Objective(binding, problem.box, store.target, root, store.cov)
    evaluations = Evaluations(binding, spec.n_jobs, store.evaluations)
    # Pinned once for the whole search: pinning at each point would cost more than a small model does.
    with _watched(evaluations, objective, store, spec.progress), quiet_single_thread():
        search = Search(
            objective.residuals(evaluations), problem.box, spec.optimizer, spec.seed, objective.spread
        )
        found = search.run(problem.first, spec.starts)
        if not found:
            raise PanelError(f"The model failed at every start. The first cause: {evaluations.failures[0]}")
        point, slopes = found[0].point, jacobian(evaluations, found[0].point, problem.box)
        solution, rows = _solved(problem, point)
        # Smaller simulated panels add more noise. Published moments are taken to be from panels of their size.
        factor = 1 + (1 if problem.data is None else problem.data.nrows / rows) / spec.simulations
        objective = replace(objective, factor=factor)
        end = _End(point, slopes, solution, is_rough=False, is_regular=True)
        if store.cov is not None and (
            smoothed := objective.surface(evaluations, spec.weight == "optimal").smoothed(point)
        ):
            solution = _solved(problem, smoothed.point)[0]
            end = _End(smoothed.point, smoothed.slopes, solution, True, smoothed.is_regular)
    return _result(problem, objective, store, evaluations, found, end)


def _moment_cov(problem: Problem) -> tuple[np.ndarray | None, list[str]]:
    spec = problem.spec
    if spec.moment_cov is not None:
        return problem.matrix("moment_cov"), []
    if problem.data is None:
        return None, ["The moments came without a covariance (moment_cov), so there are no standard errors."]
    options = {name: getattr(spec, name) for name in ("block", "cluster", "seed", "n_jobs", "progress")}
    return bootstrap_cov(problem.binding.moments, problem.data, spec.draws, **options)


def _confirm(store: Checkpoint, problem: Problem) -> None:
    """No description can cover the user's code, so the first and last stored points are computed again."""
    store.confirm(problem.description(), problem.target)
    worked = {point: values for point, values in store.evaluations.items() if not isinstance(values, Failure)}
    points = [*list(worked)[:1], *list(worked)[-1:]]
    if points:
        fresh = Evaluations(problem.binding, problem.spec.n_jobs)(np.array(points))
        if not agree(np.array([worked[point] for point in points]), fresh):
            raise store.refusal(
                "the model now gives other moments at the stored parameters, so its code, its options or its "
                "start has changed"
            )


@contextmanager
def _watched(
    evaluations: Evaluations, objective: Objective, store: Checkpoint, progress: bool | None
) -> Iterator[None]:
    """Show progress and save the checkpoint after each evaluation, and save it however the search ends."""
    least = np.inf

    def report(outcomes: list[Outcome]) -> None:
        nonlocal least
        least = min([least, *(objective.value(one) for one in outcomes if not isinstance(one, Failure))])
        store.save(if_due=True)
        bar.set_postfix_str(f"least objective {least:.4g}", refresh=False)
        bar.update(len(outcomes))

    store.save()
    evaluations.after_each = report
    with progress_bar(progress, desc="search", unit=" points", initial=len(store.evaluations)) as bar:
        try:
            yield
        finally:
            store.save()


def _result(
    problem: Problem,
    objective: Objective,
    store: Checkpoint,
    evaluations: Evaluations,
    found: list[Found],
    end: _End,
) -> IndirectResult:
    spec, simulator, factor = problem.spec, problem.binding.simulator, objective.factor
    point, slopes, solution = end.point, end.slopes, end.solution
    params, names = pd.Index(simulator.names), pd.Index(problem.binding.moments.names)
    gap_cov = None if store.cov is None else factor * store.cov
    ends = np.array([one.point for one in found])
    points = np.vstack([point, ends[1:]])
    reached = evaluations(points)
    inference = infer(store.target - reached[0], slopes, objective.root, gap_cov, spec.weight == "optimal")
    converged = end.is_rough or found[0].converged  # a search of rough moments only gives the start
    doubts = [*problem.doubts, *store.doubts, *_search_doubts(converged, evaluations)]
    doubts += parameter_doubts(simulator.names, point, problem.box, inference, end.is_rough)
    if not end.is_regular:
        doubts.append(irregular_doubt(spec.weight == "optimal"))
    if gap_cov is not None:
        doubts += rival_doubts(simulator.names, points, reached, gap_cov, inference.cov)
    if spec.weight == "optimal" and len(objective.root) < len(names):
        doubts.append(
            f"The covariance of the {len(names)} moments has rank {len(objective.root)}, so the optimal weight "
            "leaves out those that the others explain. Drop repeated moments, or use fewer."
        )
    doubts += [f"At the estimate: {doubt}" for doubt in getattr(solution, "warnings", ())]
    searches = pd.DataFrame(ends, columns=params).rename_axis("search")
    outcomes = {
        "objective": [one.objective / factor for one in found],
        "converged": [one.converged for one in found],
    }
    return IndirectResult(
        spec=replace(spec, checkpoint=None),
        params=pd.Series(point, index=params, name="estimate"),
        cov=pd.DataFrame(inference.cov, index=params, columns=params),
        **_sample(problem),
        converged=converged,
        rough=end.is_rough,
        warnings=tuple(doubts),
        j=inference.j,
        jacobian=pd.DataFrame(slopes, index=names, columns=params),
        sensitivity=pd.DataFrame(inference.sensitivity, index=params, columns=names),
        moment_cov=pd.DataFrame(np.nan if store.cov is None else store.cov, index=names, columns=names),
        solution=None if is_function(spec.model) else solution,
        searches=pd.concat([searches, pd.DataFrame(outcomes, index=searches.index)], axis=1),
        nevaluations=len(evaluations.asked),
        nfailed=len(evaluations.failures),
        _objective=objective,
        _reached=reached[0],
    )


def _solved(problem: Problem, point: np.ndarray) -> tuple[Any, int]:
    """The solution at the estimate, and the rows of a panel from it."""

    def solve(point: np.ndarray) -> tuple[Any, int]:
        solution = problem.binding.simulator.solve(point)
        return solution, len(problem.binding.simulator.panel(solution, problem.binding.seeds[0]))

    (outcome,) = parallel_map(solve, [point], n_jobs=1, progress=False)
    if isinstance(outcome, Failure):
        raise PanelError(
            f"The model worked at the estimate during the search, but not again: {outcome.reason}"
        )
    return outcome


def _sample(problem: Problem) -> dict[str, Any]:
    """The rows of the auxiliary that uses most; a function is given them all."""
    data, fits = problem.data, [measure.like for measure in problem.binding.moments.measures]
    if data is None:
        return {"nobs": 0, "nentities": 0}
    if any(fit is None for fit in fits):
        return RowsUsed.of(data, {}).counts
    widest = max(filter(None, fits), key=lambda fit: fit.nobs)
    return {"nobs": widest.nobs, "nentities": widest.nentities, "dropped": widest.dropped}


def _search_doubts(converged: bool, evaluations: Evaluations) -> list[str]:
    doubts = []
    if not converged:
        doubts.append(
            "The optimizer stopped before it converged. Start again from these estimates, or use another: "
            '"nelder-mead" and "differential_evolution" suit a rough objective.'
        )
    if failures := evaluations.failures:
        reason, count = Counter(failures).most_common(1)[0]
        doubts.append(
            f"The model failed at {len(failures)} of the {len(evaluations.asked)} points tried, which the search "
            f"went around, so a better fit among them would be missed. The commonest cause ({count}): {reason}"
        )
    return doubts
