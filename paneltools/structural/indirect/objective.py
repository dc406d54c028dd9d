"""The weighted distance between the data's moments and the model's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from paneltools.structural.indirect.evaluations import Binding, Evaluations
from paneltools.structural.indirect.rough import Surface
from paneltools.structural.indirect.search import Batched, Box


@dataclass(frozen=True, eq=False)
class Objective:
    """u'Wu / factor, where u is `target` less the model's moments and W is root'root."""

    binding: Binding
    box: Box
    target: np.ndarray
    root: np.ndarray
    cov: np.ndarray | None  # of `target`
    factor: float = 1.0

    def value(self, moments: np.ndarray) -> Any:
        """At the model's moments (..., moment)."""
        return (self._weighted(moments) ** 2).sum(axis=-1) / self.factor

    def residuals(self, evaluations: Evaluations) -> Batched:
        return lambda points: self._weighted(evaluations(points))

    @property
    def spread(self) -> np.ndarray | None:
        """The covariance of `residuals` in the data."""
        return None if self.cov is None else self.root @ self.cov @ self.root.T

    def surface(self, evaluations: Evaluations, efficient: bool) -> Surface:
        assert self.cov is not None
        return Surface(evaluations, self.box, self.target, self.root, self.factor * self.cov, efficient)

    def _weighted(self, moments: np.ndarray) -> np.ndarray:
        # Without BLAS, whose rounding depends on its threads and on how many points come together.
        return ((self.target - moments)[..., None, :] * self.root).sum(axis=-1)
