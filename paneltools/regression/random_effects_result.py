"""The result of `random_effects`, and the contrast of two estimators."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from paneltools.core.formula import parse_equation
from paneltools.core.inference import HypothesisTest, chi2_test
from paneltools.core.result import Result


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RandomEffectsResult(Result):
    """A random-effects regression. `resids` are net of each entity's predicted effect.

    Attributes
    ----------
    sigma_u, sigma_e : float
        The standard deviations of the entity effects, and of the rest of the error.
    hausman : HypothesisTest
        That the effects are uncorrelated with the regressors: the Wald test of the regressors' entity means in
        Mundlak's regression, under the fit's covariance.
    hausman_contrast : HypothesisTest
        The textbook contrast with the within estimates. It needs homoskedastic, serially uncorrelated errors.
    breusch_pagan : HypothesisTest
        The Lagrange multiplier test that the effects have no variance.
    collinear : tuple of str
        The regressors that were dropped.
    """

    sigma_u: float
    sigma_e: float
    hausman: HypothesisTest
    hausman_contrast: HypothesisTest
    breusch_pagan: HypothesisTest
    collinear: tuple[str, ...]

    def _column(self, label: Any) -> str:
        return str(label).removeprefix("mean.") if self.spec.mundlak else str(label)

    def _title(self) -> str:
        return "Correlated random effects (Mundlak)" if self.spec.mundlak else "Random effects"

    def _dependent(self) -> str:
        return parse_equation(self.spec.formula)[0].name

    def _description(self) -> dict[str, Any]:
        return {"Dependent variable": self._dependent(), "Standard errors": self._setup.describe_errors()}

    def _statistics(self) -> dict[str, Any]:
        return super()._statistics() | {
            "Entity effect sd": self.sigma_u,
            "Error sd": self.sigma_e,
            "Hausman": self.hausman,
            "Breusch-Pagan": self.breusch_pagan,
        }


def contrast_test(gaps: np.ndarray, loose: np.ndarray, tight: np.ndarray) -> HypothesisTest:
    """Hausman's gaps' (loose - tight)^-1 gaps. A negative or singular one has no p-value."""
    scale = np.sqrt(loose.diagonal())
    if not (len(gaps) and (scale > 0).all()):
        return HypothesisTest(np.nan, len(gaps), np.nan)
    values, vectors = np.linalg.eigh((loose - tight) / np.outer(scale, scale))
    if np.abs(values).min() < 1e-10:
        return HypothesisTest(np.nan, len(gaps), np.nan)
    stat = float((gaps / scale @ vectors) ** 2 @ (1 / values))
    return chi2_test(stat, len(gaps)) if stat >= 0 else HypothesisTest(stat, len(gaps), np.nan)
