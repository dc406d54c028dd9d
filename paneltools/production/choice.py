"""The account of a search: which solutions there are, why one was chosen, and what is in doubt."""

import numpy as np
import pandas as pd

from paneltools.production.sample import Model
from paneltools.production.second_stage import Solutions, Stages, is_admissible, is_persistent


def solution_frame(stages: Stages, found: Solutions) -> pd.DataFrame:
    """A row for each solution, the chosen one first."""
    admissible, persistence = is_admissible(stages.model, found.elasticities), stages.autocorrelations(found)
    facts = {
        "autocorrelation": persistence,
        "criterion": found.criteria,
        "exact": found.exact,
        "admissible": admissible,
        "chosen": np.arange(len(admissible)) == 0,
        "reason": _reasons(stages.model, found, admissible, persistence),
    }
    return pd.concat(
        [pd.DataFrame(found.elasticities, columns=stages.model.inputs), pd.DataFrame(facts)], axis=1
    )


def _reasons(model: Model, found: Solutions, admissible: np.ndarray, persistence: np.ndarray) -> list[str]:
    if not found.exact:
        return ["closest point; not a root" if model.has_roots else "not converged"]
    if len(admissible) == 1:
        return ["the only one found"]
    if model.near:
        return ["nearest to near="] + ["further from near="] * (len(admissible) - 1)
    if not model.has_moments:
        return ["least sum of squares"] + ["larger sum of squares"] * (len(admissible) - 1)
    reasons = np.where(admissible == admissible[0], "less persistent", "not admissible").astype(object)
    if model.instruments:
        reasons[is_persistent(admissible, persistence)] = "larger criterion"
        reasons[0] = "only admissible" if admissible.sum() == 1 else "least criterion of the persistent"
    else:
        winners = {0: "most persistent", 1: "only admissible"}
        reasons[0] = winners.get(admissible.sum(), "most persistent admissible")
    return list(reasons)


def solution_doubts(model: Model, found: Solutions, solutions: pd.DataFrame) -> list[str]:
    """`solutions` is the `solution_frame`."""
    if not found.exact and model.has_roots:
        return [
            "The search found no root of the moment conditions. The estimates are the point that comes closest; "
            "it is not a root, and should not be reported as one. Try another law_degree, proxy or method."
        ]
    if not found.exact:
        return ["The second stage did not reach a minimum. Try a lower law_degree, or another proxy."]
    if model.near:  # the choice is the user's, so only its outcome is in doubt
        return [] if is_admissible(model, found.elasticities)[0] else [f"{_inadmissible(model)}."]
    doubts = _choice_doubts(model, found)
    persistence = solutions.iloc[:, len(model.inputs)].to_numpy()
    if model.has_moments and (rival := persistence[1:].max(initial=0)) > max(2 * persistence[0], 0.3):
        doubts.append(
            f"Productivity has an autocorrelation of {persistence[0]:.2f}, against {rival:.2f} at a solution that "
            "is not admissible, so the chosen one may be false. Compare them in `solutions`."
        )
    return doubts


def _inadmissible(model: Model) -> str:
    doubt = "Not every input's mean elasticity is between 0 and 1"
    return f"{doubt}, or for all but one state input between -1 and 1" if model.has_signed_states else doubt


def _choice_doubts(model: Model, found: Solutions) -> list[str]:
    admissible = is_admissible(model, found.elasticities)
    if not admissible[0]:
        doubt = _inadmissible(model)
        if model.instruments:
            return [f"{doubt}. No minimum is admissible, so the choice is among all; see `solutions`."]
        if model.has_roots:
            return [f"{doubt}. No root is admissible, so the most persistent is reported; see `solutions`."]
        return [f"{doubt}."]
    if not model.has_moments and np.any(found.criteria[1:] < 1.01 * found.criteria[0]):
        return [
            "The second stage has another minimum whose sum of squares is within 1% of the least. The standard "
            "errors do not cover the choice between them; see `solutions`."
        ]
    if model.has_roots and admissible.sum() > 1:
        kind = "admissible" if model.has_signed_states else "with every elasticity between 0 and 1"
        return [
            f"The moment conditions have {len(admissible)} roots, {admissible.sum()} of them {kind}. The one with "
            "the most persistent productivity is reported; see `solutions`, and choose another with near=."
        ]
    return []
