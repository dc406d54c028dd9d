"""What the fits of one dynamic equation share: its long run and its predictions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing, warn
from paneltools.core.inference import critical_value, interval_frame
from paneltools.core.result import BY_ROW, Result
from paneltools.core.snapshot import Snapshot
from paneltools.core.spread import SpreadSource
from paneltools.gmm.model import Model
from paneltools.gmm.predict import predict


def lag_orders(model: Model, equation: int) -> dict[str, int]:
    """The regressors that are lags of the dependent variable, each with its order."""
    dependent, terms = model.equations[equation]
    lags = [term[0] for term in terms if model.is_own_lag(term, equation)]
    return {lag.name: model.meaning(lag).normal_form.lag - dependent.normal_form.lag for lag in lags}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DynamicResult(Result):
    """An equation with entity effects, whose regressors may hold lags of its dependent variable."""

    _model: Model
    _equation: int
    _automatic: list[str]
    _source: Snapshot | SpreadSource = field(metadata=BY_ROW)

    def _own_lags(self) -> dict[str, int]:
        """The coefficients of lags of the dependent variable, each with its order."""
        lags = lag_orders(self._model, self._equation)
        return {name: order for name, order in lags.items() if name in self.params.index}

    def _lag_families(self) -> dict[str, list[str]]:
        """Each other regressor, with the names of its own lags and leads in the model."""
        families = {
            name: name for name in self.params.index if name not in [*self._automatic, *self._own_lags()]
        }
        for term in self._model.equations[self._equation][1]:
            if len(term) == 1 and term[0].name in families:
                base = term[0].normal_form
                base = term[0] if base.lag == term[0].lag and base.code != term[0].code else base
                families[term[0].name] = base.lagged(-base.lag).name
        return {base: [name for name in families if families[name] == base] for base in families.values()}

    def long_run(self, level: float = 0.95) -> pd.DataFrame:
        """The effect of a lasting unit change in each regressor: sum of its coefficients / (1 - sum of y's).

        Returns a row a regressor (its lags are summed) with estimate, the delta-method se, lower and upper.

        Examples
        --------
        >>> fit = pt.dpgmm("ik ~ L(ik) + L(ds, 0:1)", pt.datasets.investment_panel(firms=300))
        >>> list(fit.long_run().index)
        ['ds']
        """
        params, families = self.params, self._lag_families()
        if tangled := self._model.tangled(self._equation):
            raise PanelError(
                f"{listing(tangled)} holds {self._dependent()} of another period but is not simply its lag, so "
                "the usual long run does not apply. Compute yours as a statistic of pt.bootstrap."
            )
        own = params.index.isin(list(self._own_lags()))
        adjustment = 1 - params[own].sum()
        if adjustment <= 0:
            warn(f"The lags of {self._dependent()} sum to {1 - adjustment:.3f}, so no long run exists.")
        members = np.array([params.index.isin(names) for names in families.values()]).reshape(-1, len(own))
        effects = members @ params.to_numpy() / adjustment
        slopes = (members + np.outer(effects, own)) / adjustment
        se = np.sqrt(np.einsum("rk,rk->r", slopes @ self.cov.to_numpy(), slopes))
        return interval_frame(effects, se, pd.Index(list(families)), critical_value(level, self.df_resid))

    def predict(self, data: pd.DataFrame) -> pd.Series:
        """The level of y one period ahead, for each row of `data`: x'b, the period's effect and the entity's.

        An entity's effect is its mean residual in levels, over the complete rows of the fit's subset. Lags come
        from `data` itself, and `subset` does not apply to it. A row is NaN if it lacks a value, or has an entity,
        a category or (with time effects) a period that the fit did not use.

        Examples
        --------
        >>> data = pt.datasets.investment_panel(firms=300)
        >>> fit = pt.dpgmm("ik ~ L(ik) + ds", data)
        >>> errors = data["ik"] - fit.predict(data)
        >>> bool((errors.groupby("firm").diff() - fit.resids).abs().max() < 1e-10)
        True
        """
        return predict(self, self._model, self._equation, self._source, data)

    def _dependent(self) -> str:
        return self._model.equations[self._equation][0].name

    def _nuisance(self) -> list[Any]:
        return [name for name in self._automatic if name != "Intercept"]
