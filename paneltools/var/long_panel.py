"""What the specifications of VARs by least squares share: their options and their rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from paneltools.core.columns import is_numeric
from paneltools.core.design import design, variable
from paneltools.core.errors import PanelError, as_names, check_flags, check_integer, check_size, listing
from paneltools.core.formula import Factor, Terms, join_terms, parse_list
from paneltools.core.panel import Panel
from paneltools.core.rows import RowsUsed
from paneltools.core.snapshot import Snapshot
from paneltools.core.spec import Spec
from paneltools.var.base import VarResult
from paneltools.var.dynamics import MAX_LAGS
from paneltools.var.rows import VarRows, complete_rows
from paneltools.var.terms import VarTerms

ResultT = TypeVar("ResultT", bound=VarResult)


@dataclass(frozen=True, kw_only=True)
class LongPanelSpec(Spec[ResultT]):
    """The base of the `pvar` models with ``estimator="within"`` and ``"mean_group"``."""

    formula: str
    lags: int = 1
    exog: tuple[str, ...] = ()
    controls: tuple[str, ...] = ()
    time_effects: bool = True
    correction: str | None = "auto"

    def __post_init__(self) -> None:
        for name in ("exog", "controls"):
            object.__setattr__(self, name, as_names(name, getattr(self, name)))
        check_integer("lags", self.lags, 1, MAX_LAGS)
        check_flags(time_effects=self.time_effects)
        if not self._terms.intercept:
            raise PanelError('This VAR has a constant for each entity. Remove "- 1" from the formula.')
        taken = self._terms.all_lags(self.lags).names
        if repeated := [name for name in self._controls.names if name in taken]:
            raise PanelError(
                f"{listing(repeated)} is in both the formula (with its lags) and controls. Keep it in one."
            )

    def _texts(self) -> list[str]:
        return [self.formula, *self.controls]

    def _correlated_by(self, panel: Panel) -> tuple[str, ...]:
        return () if panel.entity is None or panel.time is None else (panel.time,)

    def _unit_groups(self, panel: Panel, prepared: Any, cluster: str | None) -> np.ndarray:
        if panel.entity is None:
            raise PanelError("A bootstrap draws entities, and one series has none. Use the fit's own errors.")
        return panel.unit_groups(cluster)

    @cached_property
    def _terms(self) -> VarTerms:
        return VarTerms.parse(self.formula, self.exog, self.lags)

    @property
    def _controls(self) -> Terms:
        return parse_list("controls", self.controls)

    @property
    def _regressors(self) -> Terms:
        """Of the reduced form."""
        return join_terms([self._terms.reduced_form, self._controls])

    def _rows(
        self, panel: Panel, sample_lags: int | None = None, also: Factor | None = None
    ) -> tuple[VarRows, RowsUsed]:
        """The rows that have every term and `also`; with `sample_lags`, every lag up to that too."""
        panel.require("A panel VAR")
        terms, scope = self._terms, self._scope
        lags = max(self.lags, sample_lags or 0)
        check_size(panel.nrows * len(terms.factors) * (lags + 1), "The lagged variables", "Use fewer lags.")
        values = {factor: variable(factor, panel, scope) for factor in terms.factors}
        columns = design(self._regressors, panel, scope)
        blank = np.logical_or.reduce([np.isnan(one) for one in values.values()])
        missing = blank | ~columns.complete
        for lag in range(self.lags + 1, lags + 1):
            missing |= panel.lag(blank, lag) != 0
        if also is not None:
            missing |= np.isnan(variable(also, panel, scope))
        used = complete_rows(panel, missing)
        rows = used.positions
        columns = columns.within(rows)
        if texts := [name for name in terms.reduced_form.names if name not in columns.names]:
            raise PanelError(f"{texts[0]} must be numbers to be in a VAR. Convert it with .astype(float).")
        outcomes = np.column_stack([values[y][rows] for y in terms.endogenous])
        keys = panel.entity_codes[rows], panel.periods[rows], rows
        return VarRows(outcomes, columns.matrix(rows), columns.names, *keys), used

    def _refuse_collinear(self, names: list[str], time_effects: bool) -> PanelError:
        remedy = "Drop that variable"
        if time_effects:
            remedy += "; if it is the same for all entities, use time_effects=False"
        return PanelError(f"{listing(names)} is collinear with the effects or the other variables. {remedy}.")

    @staticmethod
    def _snapshot(panel: Panel) -> Snapshot:
        """With every numeric column, any of which a `Proxy` may name later."""
        panel.names_read.update(
            name for name, column in panel.data.items() if is_numeric(column) or column.dtype.kind == "b"
        )
        return Snapshot.of(panel)
