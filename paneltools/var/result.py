"""The result of a panel VAR by GMM."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from paneltools.core.inference import HypothesisTest
from paneltools.gmm import GmmResult
from paneltools.report.numbers import format_number
from paneltools.report.tables import Table
from paneltools.var.base import VarResult


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PvarResult(VarResult):
    """A `pvar` fit by GMM. It has all that `VarResult` has.

    Attributes
    ----------
    equations : dict
        Each equation as a `dpgmm` result, with its own tests.
    hansen : HypothesisTest
        The system's test under ``weight="joint"``. Otherwise the sum of the equations' tests, whose p-value
        assumes uncorrelated shocks.
    """

    equations: dict[str, GmmResult]
    hansen: HypothesisTest

    @property
    def _first(self) -> GmmResult:
        return next(iter(self.equations.values()))

    @property
    def ninstruments(self) -> int:
        """The instruments of one equation."""
        return self._first.ninstruments

    def _without(self, labels: list[Any]) -> Self:
        equations = {name: fit._without([term for _, term in labels]) for name, fit in self.equations.items()}
        return replace(super()._without(labels), equations=equations)

    def _description(self) -> dict[str, Any]:
        model = self._first._model
        weight = "one weight for the system" if model.joint else "equation by equation"
        estimator = {"Estimator": f"{model.title()}, {weight}"}
        return {**super()._description(), **estimator, **model.description(), **self._first._shape()}

    def _statistics(self) -> dict[str, Any]:
        joint = {"Hansen (system)": self.hansen} if self.spec.weight == "joint" else {}
        counts = super()._statistics()
        root = {"Largest root": counts.pop("Largest root")}
        return {**counts, "Instruments per equation": self.ninstruments, **joint, **root}

    def _nuisance(self) -> list[Any]:
        return [(name, term) for name, fit in self.equations.items() for term in fit._nuisance()]

    def _equation_statistics(self, equation: str) -> dict[str, Any]:
        fit = self.equations[equation]
        own = {} if self.spec.weight == "joint" else {"Hansen": fit.hansen}
        return {**own, "AR(1)": fit.ar(1), "AR(2)": fit.ar(2)}

    def _tables(self) -> list[Table]:
        tables = [
            self._coefficient_table(fit.tidy().drop(index=fit._nuisance()), title=f"Equation of {name}")
            for name, fit in self.equations.items()
        ]
        tests = pd.DataFrame.from_dict(
            {name: self._equation_statistics(name) for name in self.equations}, "index"
        )
        cells = tests.map(str).assign(**{"Shock sd": list(map(format_number, np.sqrt(np.diag(self.sigma))))})
        tables.append(Table(cells, title="Diagnostics by equation"))
        return tables + self._granger_tables()
