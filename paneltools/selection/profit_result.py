"""The result of `profit_function`."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from paneltools.core.inference import HypothesisTest
from paneltools.core.result import BY_ROW, Result
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProfitResult(Result):
    """A fitted profit function. `resids` is u, the innovation less its expectation among survivors.

    Attributes
    ----------
    hansen : HypothesisTest
        The test of the overidentifying moments.
    shocks : Series
        The profit shock nu, on the data's index.
    survival : Series
        Each row's probability of staying to the next period; NaN in the last period or without `exit`.
    share_unobserved : float
        The share of rows whose owner's wealth is unknown (class U).
    solutions : DataFrame
        A row for each minimum found: log_capital, rho, sigma, hansen (J), admissible and chosen.
    draws : DataFrame
        `params` in each bootstrap draw that worked.
    """

    hansen: HypothesisTest
    shocks: pd.Series = field(metadata=BY_ROW)
    survival: pd.Series = field(metadata=BY_ROW)
    share_unobserved: float
    solutions: pd.DataFrame
    draws: pd.DataFrame

    def _title(self) -> str:
        return f"Profit function, {'corrected' if self.spec.exit else 'not corrected'} for exit"

    def _dependent(self) -> str:
        return f"log {self.spec.revenue}"

    def _description(self) -> dict[str, Any]:
        return {"Revenue": self.spec.revenue, "Standard errors": self._setup.errors or "none"}

    def _statistics(self) -> dict[str, Any]:
        unobserved = {"Share with unknown wealth": self.share_unobserved} if self.share_unobserved else {}
        return {
            **super()._statistics(),
            "Exit correction": bool(self.spec.exit),
            **unobserved,
            "Hansen": self.hansen,
        }

    def _tables(self) -> list[Table]:
        others = [Table(format_frame(self.solutions), title="Solutions")] * (len(self.solutions) > 1)
        return [*super()._tables(), *others]
