"""`pvar(estimator="mean_group")`: a VAR for each entity, and the mean of their results."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from paneltools.core.errors import PanelError, check_choice, listing, unknown
from paneltools.core.panel import Panel
from paneltools.core.result import Setup
from paneltools.core.rows import RowsUsed
from paneltools.var.entity_vars import EntityVars, fit_each, has_own_shocks
from paneltools.var.layout import Layout
from paneltools.var.long_panel import LongPanelSpec
from paneltools.var.mean_group_result import MeanGroupResult
from paneltools.var.rows import PERIOD_MEAN, VarRows
from paneltools.var.within import FEW_PERIODS, WithinSpec
from paneltools.var.within_result import WithinResult

FEW_ENTITIES = 10  # the spread of fewer is too rough for normal bands
ROWS_A_COEFFICIENT = 5  # that the median entity needs, for its own VAR to pass in silence
TOO_SHORT, DEGENERATE = "entity with too few rows", "entity with a constant or collinear term"


@dataclass(frozen=True, kw_only=True)
class MeanGroupSpec(LongPanelSpec[Any]):
    """A `pvar` model with ``estimator="mean_group"``, without data."""

    _only: Any = field(default=None, repr=False)  # the entity whose own result is wanted instead

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice('With estimator="mean_group", correction', self.correction, ["auto", "jackknife", None])

    def _estimate(self, prepared: Panel, sample_lags: int | None = None) -> MeanGroupResult | WithinResult:
        rows, used = self._rows(prepared, sample_lags)
        if self.time_effects:
            rows = self._with_period_means(rows)
        if self._only is not None:
            return self._alone(self._only, rows, used)
        rows, used = self._usable(rows, used)
        layout, fits = Layout(self._terms, rows.names), fit_each(rows)
        each = EntityVars.of(rows, fits, layout, jackknife=self.correction is not None)
        is_slope = np.arange(each.vectors.shape[1]) < layout.nslopes
        mean = each.mean(layout.as_typed, corrected=is_slope)
        system = layout.system(mean.estimate, mean.loadings)
        resids = np.einsum(
            "rev,vr->re", layout.uncorrelating(each.vectors)[rows.by_entity.codes], fits.resids
        )
        effects = (prepared.entity, f"{prepared.time} mean") if self.time_effects else (prepared.entity,)
        return MeanGroupResult(
            spec=self,
            **layout.estimates(mean.estimate, mean.loadings),
            **used.counts,
            resids=used.on_index(resids, list(system.variables)),
            warnings=(*self._doubts(rows, used), *system._doubts()),
            system=replace(system, _loadings=None),
            correction=None if self.correction is None else "jackknife",
            _setup=Setup(tuple(map(str, effects)), "from the spread across entities and their common shocks"),
            _terms=self._terms,
            _regressors=self._regressors,
            _source=self._snapshot(prepared),
            _rows=rows,
            _lost=used.dropped,
            _each=each,
        )

    def _with_period_means(self, rows: VarRows) -> VarRows:
        """Those of the variables with an equation, at lags 0 to p."""
        endogenous = self._terms.endogenous
        lagged = [y.lagged(lag).name for y in endogenous for lag in range(1, self.lags + 1)]
        means = rows.period_means(np.hstack([rows.outcomes, rows.columns(lagged)]))
        names = [PERIOD_MEAN + name for name in (*(y.name for y in endogenous), *lagged)]
        return rows.adding(names, means[rows.by_period.codes])

    def _usable(self, rows: VarRows, used: RowsUsed) -> tuple[VarRows, RowsUsed]:
        """Without the entities that cannot have a VAR of their own, in both halves under the jackknife."""
        if len(rows.by_entity) < 2:
            raise PanelError('A mean group needs several entities. For one, use estimator="within".')
        needed = (1 + len(rows.names) + rows.outcomes.shape[1]) * (1 if self.correction is None else 2)
        entities = rows.by_entity
        if np.count_nonzero(entities.sizes >= needed) < 2:
            median = np.median(entities.sizes)
            raise PanelError(
                f"Too few periods: an entity's own VAR needs {needed} complete rows, and the median entity has "
                f"{median:.0f}. {self._remedy_for_few(median)}"
            )
        rows = rows.only((entities.sizes >= needed)[entities.codes])
        used, first = used.only(rows.positions, TOO_SHORT), rows.first_half
        parts = [rows] if self.correction is None else [rows, rows.only(first), rows.only(~first)]
        is_sound = np.ones(len(rows.by_entity), dtype=bool)
        for part in parts:
            fits = fit_each(part)
            is_sound &= fits.full_rank & has_own_shocks(fits)
            if np.count_nonzero(is_sound) < 2:
                raise self._refuse_degenerate(rows.names, fits.squares[:, 1:], is_half=part is not rows)
        rows = rows.only(is_sound[rows.by_entity.codes])
        return rows, used.only(rows.positions, DEGENERATE)

    def _refuse_degenerate(self, names: list[str], squares: np.ndarray, *, is_half: bool) -> PanelError:
        lost = [name for name, column in zip(names, squares.T, strict=True) if not column.all()]
        fault = f"{listing(lost)} is constant or collinear" if lost else "a variable is explained exactly"
        if is_half:
            return PanelError(
                f"In one half of nearly every entity's rows, {fault}, so the jackknife fails. Drop it, or use "
                "correction=None."
            )
        remedy = "; if it is the same for all entities, use time_effects=False" if self.time_effects else ""
        return PanelError(f"Within nearly every entity, {fault}. Drop that variable{remedy}.")

    def _alone(self, entity: Any, rows: VarRows, used: RowsUsed) -> WithinResult:
        """One entity's own VAR."""
        panel = used.panel
        code = panel.entities.get_loc(entity) if entity in panel.entities else -1
        if not (rows.entities == code).any():
            raise unknown("entity with complete rows named", entity, panel.entities[np.unique(rows.entities)])
        rows = rows.only(rows.entities == code)
        shared = {name: getattr(self, name) for name in ("formula", "lags", "exog", "controls", "_scope")}
        fit = WithinSpec(**shared, correction=None)._fit(
            rows, used.only(rows.positions, "another entity"), panel.index
        )
        source = replace(fit._source, inside=panel.inside & (panel.entity_codes == code))
        return replace(fit, spec=replace(self, _only=entity), _source=source)

    def _doubts(self, rows: VarRows, used: RowsUsed) -> list[str]:
        doubts, sizes = self._terms.held_fixed_doubts(self._controls), rows.by_entity.sizes
        for cause in (TOO_SHORT, DEGENERATE):
            if used.dropped[cause]:
                doubts.append(
                    f"The mean leaves out each {cause} for a VAR of its own, and so {used.dropped[cause]:,} rows. "
                    'estimator="within" can use them.'
                )
        if len(sizes) < FEW_ENTITIES:
            doubts.append(
                f"The standard errors rest on the spread of only {len(sizes)} entities, and are likely too small. "
                "Read each entity's own result, in entities."
            )
        if np.median(sizes) < ROWS_A_COEFFICIENT * (1 + len(rows.names)):
            doubts.append(
                f"The median entity has {np.median(sizes):.0f} rows for {1 + len(rows.names)} coefficients an "
                f"equation, so its own VAR is noisy and biased. {self._remedy_for_few(np.median(sizes))}"
            )
        return doubts

    def _remedy_for_few(self, rows: float) -> str:
        if rows < FEW_PERIODS:
            return 'For a short panel of many entities, use estimator="gmm".'
        return f'Use fewer {"lags or " if self.lags > 1 else ""}variables, or estimator="within".'
