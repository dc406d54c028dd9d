"""Sign restrictions: random rotations of the Cholesky factor, tried in batches."""

import numpy as np

from paneltools.core.errors import PanelError
from paneltools.var.dynamics import Dynamics, Request
from paneltools.var.identify import Signs

FIRST_TRIES = 100  # for each rotation wanted: if these keep none, the signs are taken to be impossible
MOST_TRIES = 1000
BATCH = 10_000


class Rotations:
    """Finds impacts that meet `signs`. It returns points of the dynamics with their impacts appended."""

    def __init__(self, dynamics: Dynamics, signs: Signs, seed: int) -> None:
        self.dynamics, self.periods = dynamics, signs.periods
        self.rng = np.random.default_rng([seed, 1])  # apart from the draws of the parameters
        variables = dynamics.variables
        self.signs = np.zeros((len(signs.shocks), len(variables)))  # (shock, variable)
        self.zeros = np.zeros(self.signs.shape, dtype=bool)
        for shock, (name, restrictions) in enumerate(signs.shocks):
            if name in dynamics.exog:
                raise PanelError(f"{name!r} is an impulse already, as it has no equation. Rename that shock.")
            for variable, sign in restrictions:
                place = shock, dynamics.equation_of(variable)
                self.signs[place], self.zeros[place] = {"+": 1, "-": -1, "0": 0}[sign], sign == "0"
        if len(signs.shocks) > len(variables):
            raise PanelError(f"A VAR of {len(variables)} equations has no more shocks than that. Drop one.")
        self.order = np.argsort(-self.zeros.sum(axis=1), kind="stable")
        for earlier, shock in enumerate(self.order):
            if self.zeros[shock].sum() + earlier >= len(variables):
                raise PanelError(
                    f"No rotation has so many zeros: beside the other shocks, {signs.shocks[shock][0]!r} can have "
                    f"at most {len(variables) - earlier - 1}. Drop a zero."
                )

    def at_estimate(self, point: np.ndarray, wanted: int) -> tuple[np.ndarray, int]:
        """Up to `wanted` rotations of one point, and the count of tries that they took."""
        ordered, found, count, tries = self._ordered(point[None]), [], 0, 0
        while count < wanted and tries < (MOST_TRIES if count else FIRST_TRIES) * wanted:
            batch = min(4 * wanted, BATCH)
            found.append(self._attempt(ordered, np.zeros(batch, dtype=int))[1])
            count, tries = count + len(found[-1]), tries + batch
        if not count:
            raise PanelError(
                f"No rotation of {tries:,} meets the signs: they contradict one another or the estimates. Drop a "
                "restriction, or use fewer periods."
            )
        impacts = np.concatenate(found)[:wanted]
        return np.hstack([np.tile(point, (len(impacts), 1)), impacts]), tries

    def for_each(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points for which a rotation is found, with one each; and their positions."""
        ordered, impacts = self._ordered(points), np.zeros((len(points), self.signs.size))
        pending, tries = np.ones(len(points), dtype=bool), 0
        while pending.any() and tries < MOST_TRIES:
            each = max(1, min(4 * len(points), BATCH) // int(pending.sum()))
            sources, found = self._attempt(ordered, np.flatnonzero(pending).repeat(each))
            done, first = np.unique(sources, return_index=True)
            impacts[done], pending[done], tries = found[first], False, tries + each
        return np.hstack([points, impacts])[~pending], np.flatnonzero(~pending)

    def _ordered(self, points: np.ndarray) -> np.ndarray:
        """The Cholesky responses over the restricted horizons: (point, horizon, response, impulse)."""
        return self.dynamics.responses(points, Request(horizon=self.periods - 1))[..., : self.signs.shape[1]]

    def _attempt(self, ordered: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One rotation of each of the points `sources`. Those that pass, and their flat (response, shock)."""
        size = self.signs.shape[1]
        rotation = np.zeros((len(sources), len(self.signs), size))  # (try, shock, direction)
        for earlier, shock in enumerate(self.order):
            basis = [rotation[:, other] for other in self.order[:earlier]]
            for variable in np.flatnonzero(self.zeros[shock]):
                basis.append(_unit_outside(ordered[sources, 0, variable], basis))
            direction = _unit_outside(self.rng.standard_normal((len(sources), size)), basis)
            signs = self.signs[shock]
            signed = (ordered[:, :, signs != 0] * signs[signs != 0, None]).reshape(len(ordered), -1, size)
            effects = np.einsum("trd,td->rt", signed[sources], direction)
            holds, reversed_holds = (effects > 0).all(axis=0), (effects < 0).all(axis=0)
            rotation[:, shock] = np.where(holds[:, None], direction, -direction)
            rotation, sources = rotation[holds | reversed_holds], sources[holds | reversed_holds]
        impacts = np.where(self.zeros.T, 0.0, ordered[sources, 0] @ rotation.swapaxes(1, 2))
        return sources, impacts.reshape(len(sources), self.signs.size)


def _unit_outside(vectors: np.ndarray, basis: list[np.ndarray]) -> np.ndarray:
    """The part of each (try, direction) that is orthogonal to its `basis`, at unit length; or 0 if none is."""
    before = np.einsum("td,td->t", vectors, vectors)
    for other in basis:
        vectors = vectors - other * np.einsum("td,td->t", vectors, other)[:, None]
    after = np.einsum("td,td->t", vectors, vectors)
    return vectors / np.sqrt(np.where(after > 1e-20 * before, after, np.inf))[:, None]
