"""The result of `stata_pvar`."""

from dataclasses import dataclass
from typing import Any

from paneltools.core.inference import HypothesisTest
from paneltools.core.panel import Panel
from paneltools.var.base import VarResult
from paneltools.var.levels import Equations


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StataResult(VarResult):
    """A `stata_pvar` fit. It has all that `VarResult` has, and `resids` are those of the transformed rows.

    Attributes
    ----------
    hansen : HypothesisTest
        The test of the whole system's overidentifying restrictions.
    ninstruments : int
        The instruments of one equation.
    """

    hansen: HypothesisTest
    ninstruments: int

    def _equations(self, panel: Panel) -> Equations:
        return super()._equations(panel)._replace(finds_period_effects=self.spec.td)

    def _description(self) -> dict[str, Any]:
        spec, lags = self.spec, self.spec._instrument_lags
        return super()._description() | {
            "Estimator": "Two-step GMM, as in Stata's pvar",
            "Transform": "first differences" if spec.transform == "fd" else "forward orthogonal deviations",
            "Time effects": "period means removed" if spec.td else "no",
            "Standard errors": self._setup.describe_errors(),
            "Instruments": f"lags {lags[0]} to {lags[-1]}{', zero where missing' if spec.gmmstyle else ''}",
        }

    def _statistics(self) -> dict[str, Any]:
        return {**super()._statistics(), "Instruments per equation": self.ninstruments, "Hansen": self.hansen}

    def _notes(self) -> list[str]:
        share = (self.nobs - self.nentities) / (self.nobs - 1)
        return [
            "As in Stata, sigma does not deduct the entity means from its divisor, which makes it too "
            f"small with few rows an entity: here by a factor of about {share:.2f}. Responses to sd "
            "impulses shrink by its root."
        ]
