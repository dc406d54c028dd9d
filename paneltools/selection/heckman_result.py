"""The result of `heckman`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from paneltools.core.formula import parse_equation
from paneltools.core.inference import HypothesisTest
from paneltools.core.result import Result
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HeckmanResult(Result):
    """A fitted selection model. `params` is indexed by (equation, term); `resids` is y - x'b where selected.

    Attributes
    ----------
    rho, sigma : float
        The correlation of the two errors, and the standard deviation of the outcome's.
    loglik : float
        The log likelihood; NaN after two steps.
    nselected : int
        The rows, among `nobs`, whose outcome is seen.
    independence : HypothesisTest
        The test of rho = 0: Wald's on the Mills ratio after two steps, the likelihood ratio after "ml".
    """

    rho: float
    sigma: float
    loglik: float
    nselected: int
    independence: HypothesisTest
    _error_ses: tuple[float, float]  # of rho and sigma

    def _title(self) -> str:
        return f"Heckman selection model, {'maximum likelihood' if self.spec.method == 'ml' else 'two-step'}"

    def _dependent(self) -> str:
        return parse_equation(self.spec.formula)[0].name

    def _description(self) -> dict[str, Any]:
        return {"Outcome": self.spec.formula, "Selection": self.spec.selection}

    def _statistics(self) -> dict[str, Any]:
        facts = {"Observations": self.nobs, "Selected": self.nselected, "rho": self.rho, "sigma": self.sigma}
        likelihood = {"Log likelihood": self.loglik} if self.spec.method == "ml" else {}
        return {**facts, **likelihood, "No selection (rho = 0)": self.independence}

    def _tables(self) -> list[Table]:
        if self.spec.method != "ml":
            return super()._tables()
        errors = pd.DataFrame(
            {"Estimate": [self.rho, self.sigma], "Std. error": self._error_ses}, ["rho", "sigma"]
        )
        return [*super()._tables(), Table(format_frame(errors))]

    def _notes(self) -> list[str]:
        if self.nentities in (0, self.nobs):
            return []
        return [
            "The errors treat rows as independent. For errors that allow for the panel, use pt.bootstrap."
        ]
