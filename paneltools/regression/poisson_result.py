"""The result of `fepois`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from paneltools.regression.predict import linear_prediction
from paneltools.regression.result import AbsorbedResult


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FepoisResult(AbsorbedResult):
    """A Poisson regression with absorbed effects. `resids` is y - mu, and `fixed_effects` are in logs.

    Attributes
    ----------
    deviance, loglik : float
        The weighted deviance, and the log likelihood with its term in log y!.
    absorbed : dict
        Each effect's count of levels.
    collinear : tuple of str
        The regressors that were dropped.
    """

    deviance: float
    loglik: float

    def predict(self, data: pd.DataFrame) -> pd.Series:
        """The mean, exp(x'b + effects + offset), for each row of `data`. It is NaN where that of `feols` is.

        Examples
        --------
        >>> data = pt.datasets.investment_panel(firms=200)
        >>> fit = pt.fepois("exp(ik) ~ cfk | firm + year", data)
        >>> bool(abs(fit.predict(data).sum() - np.exp(data["ik"]).sum()) < 1e-6)
        True
        """
        values, new = linear_prediction(self._rows("predict"), self.spec, self._learned, self._entity, data)
        if self.spec.offset is not None:
            values += new.panel.numbers(self.spec.offset)
        return pd.Series(np.exp(values), new.index, name="predicted")

    def _title(self) -> str:
        return "Poisson regression with fixed effects" if self.absorbed else "Poisson regression"

    def _description(self) -> dict[str, Any]:
        return super()._description() | ({"Offset": self.spec.offset} if self.spec.offset else {})

    def _statistics(self) -> dict[str, Any]:
        return super()._statistics() | {"Deviance": self.deviance, "Log likelihood": self.loglik}
