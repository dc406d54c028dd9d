"""`pvar(estimator="within")`: one VAR for all entities, by least squares with a correction for its bias."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from paneltools.core.columns import group_sums
from paneltools.core.design import variable
from paneltools.core.errors import PanelError, check_choice, listing
from paneltools.core.formula import Factor, parse_factor
from paneltools.core.linalg import contrasts
from paneltools.core.panel import Panel
from paneltools.core.result import Setup
from paneltools.core.rows import RowsUsed, on_index
from paneltools.var.layout import Layout, moment_products
from paneltools.var.long_panel import LongPanelSpec
from paneltools.var.rows import SHORT_PANEL, VarRows, as_one_entity, explained_columns
from paneltools.var.within_fit import Projection, WithinFit, fit_within
from paneltools.var.within_result import Interaction, WithinResult

FEW_PERIODS = 15  # errors that are clustered by fewer periods are too rough to pass in silence


@dataclass(frozen=True, kw_only=True)
class WithinSpec(LongPanelSpec[WithinResult]):
    """A `pvar` model with ``estimator="within"``, without data."""

    interact: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("correction", self.correction, ["auto", "analytic", "jackknife", None])
        if not isinstance(self.interact, str | None):
            raise PanelError(
                f"interact takes the name of one variable, not a {type(self.interact).__name__}."
            )
        if (z := self._interact) is None:
            return
        if self.correction == "analytic":
            raise PanelError('correction="analytic" needs constant slopes. With interact=, use "jackknife".')
        if z.name in [*self._terms.all_lags(self.lags).names, *self._controls.names]:
            raise PanelError(
                f"{z.name} is in the model already, and interact= adds it itself. Take it out of the formula "
                "or controls; for a switch on the VAR's own past, use threshold_var."
            )

    def _texts(self) -> list[str]:
        return super()._texts() if self.interact is None else [*super()._texts(), self.interact]

    @cached_property
    def _interact(self) -> Factor | None:
        return None if self.interact is None else parse_factor(self.interact)

    def _estimate(self, prepared: Panel, sample_lags: int | None = None) -> WithinResult:
        panel = as_one_entity(prepared) if prepared.entity is None else prepared
        rows, used = self._rows(panel, sample_lags, self._interact)
        result = self._fit(rows, used, prepared.index)
        return (
            replace(result, nentities=0, _setup=Setup(errors="robust")) if prepared.entity is None else result
        )

    def _fit(self, rows: VarRows, used: RowsUsed, index: pd.Index) -> WithinResult:
        panel, terms = used.panel, self._terms
        is_series = len(rows.by_entity) == 1
        time_effects = self.time_effects and not is_series
        z = None if self._interact is None else variable(self._interact, panel, self._scope)[rows.positions]
        if z is not None:
            rows = self._interacted(rows, z)
        needed = rows.neffects(time_effects) + len(rows.names) + len(terms.endogenous)
        if len(rows) < needed:
            raise PanelError(
                f"Too few periods: the effects and coefficients need {needed:,} rows, and {len(rows):,} are "
                f"complete. Use fewer lags or variables. {used.losses()}"
            )
        whole, left_out, partners = self._projection(rows, time_effects)
        rows = whole.rows
        layout = Layout(
            terms,
            [*rows.names, "Intercept"] if is_series else rows.names,
            None if self._interact is None else self._interact.name,
        )
        vector, loadings, resids, correction = self._solve(whole, layout, time_effects)
        if z is None:
            resids = resids @ layout.uncorrelating(vector[None])[0].T
            vector, loadings = layout.carried(vector, loadings)
        of_params, loadings = np.split(loadings, 2)
        system, interaction = layout.system(vector, loadings), None
        if z is not None:
            suffix = f":{layout.interact}"
            slopes = layout.coefs(vector[None], suffix)[0], layout.coefs(loadings, suffix)
            interaction = Interaction(
                str(layout.interact), float(z.mean()), float(z.min()), float(z.max()), *slopes
            )
            system = interaction.moved(system, interaction.mean)
        periods = np.unique(rows.periods)
        effects = (panel.entity, panel.time) if time_effects else (panel.entity,)
        return WithinResult(
            spec=self,
            **layout.estimates(vector, of_params),
            **used.counts,
            resids=on_index(index, resids, rows.positions, list(system.variables)),
            warnings=(*self._doubts(rows, left_out, correction), *system._doubts()),
            system=replace(system, _loadings=None) if z is None else system,
            _loadings=np.array(system._loadings),
            correction=correction,
            _setup=Setup(tuple(map(str, effects)), f"clustered by {panel.time}", len(periods)),
            _learned=replace(panel.learned, contrasts=partners),
            _terms=terms,
            _regressors=self._regressors,
            _source=self._snapshot(panel),
            _rows=rows,
            _periods=periods,
            _time_effects=time_effects,
            _interaction=interaction,
        )

    def _interacted(self, rows: VarRows, z: np.ndarray) -> VarRows:
        """With z times each variable of any equation, and z itself unless the entity effects hold it."""
        name, terms = parse_factor(str(self.interact)).name, self._terms
        if not np.ptp(z) > 0:
            raise PanelError(f"{name} never changes, so no response can vary with it. Drop interact=.")
        names = terms.reduced_form.names
        columns = rows.columns(names)
        if terms.recursive:
            names = [*terms.dynamics.variables[1:], *names]
            columns = np.hstack([rows.outcomes[:, 1:], columns])
        rows = rows.adding([f"{one}:{name}" for one in names], columns * z[:, None])
        is_absorbed = explained_columns(z[:, None], rows.demeaned(z[:, None], time_effects=False))
        return rows if is_absorbed else rows.adding([name], z[:, None])

    def _projection(
        self, rows: VarRows, time_effects: bool
    ) -> tuple[Projection, list[str], dict[str, set[str]]]:
        """Without the collinear controls; those; and the kept columns that are contrasts with them."""
        whole = Projection(rows, time_effects)
        if not (lost := whole.collinear):
            return whole, [], {}
        dynamic = self._terms.all_lags(self.lags).names
        dynamic += [f"{name}:{self._interact.name}" for name in dynamic if self._interact is not None]
        if needed := [name for name in lost if name in dynamic]:
            raise self._refuse_collinear(needed, time_effects)
        kept = [name for name in rows.names if name not in lost]
        places = [[rows.names.index(name) for name in names] for names in (kept, lost)]
        noise = 1e-24 * (rows.regressors**2).sum(axis=0)
        partners = contrasts(whole.regressors.T @ whole.regressors, noise, rows.names, *places)
        return Projection(rows.keeping(kept), time_effects), lost, partners

    def _solve(
        self, whole: Projection, layout: Layout, time_effects: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, str | None]:
        """The `layout`'s vector, each period's influence on it, the residuals, and the correction used.

        The influences come twice: those behind the coefficients' errors, then those behind the bands.
        """
        rows, size, periods = whole.rows, layout.size, whole.rows.by_period
        slopes = np.zeros(
            (1 + 2 * len(periods), len(layout.columns), size)
        )  # the estimates, then the influences
        resids, df = np.empty(rows.outcomes.shape), np.full(size, len(rows) - rows.neffects(time_effects))
        for equations, names, fit in self._blocks(whole, layout, time_effects):
            places = np.array([layout.columns.index(name) for name in names])[:, None]
            for_bands = fit.influence if fit.band_influence is None else fit.band_influence
            slopes[:, places, equations] = np.concatenate([fit.coefs[None], fit.influence, for_bands])
            resids[:, equations] = fit.resids
            df[equations] -= len(names)
        if exact := explained_columns(rows.outcomes, resids):
            raise PanelError(
                f"{layout.columns[exact[0]]} has no shock of its own: the effects and the other variables explain "
                "it exactly, as under an accounting identity. Drop it."
            )
        if "Intercept" in layout.columns:  # one series, so a period is a row
            slopes[:, -1] = np.vstack([rows.outcomes.mean(axis=0), *[resids / len(rows)] * 2])
            slopes[:, -1] -= np.hstack([rows.outcomes, rows.regressors]).mean(axis=0) @ slopes[:, :-1]
        exog = whole.regressors[:, [rows.names.index(name) for name in layout.dynamics.exog]]
        exog = exog / np.sqrt(len(rows) - rows.neffects(time_effects))
        products = group_sums(moment_products(resids / np.sqrt(df), exog), periods.codes, len(periods))
        moments = products.sum(axis=0)
        moments = np.vstack([moments, *[products - np.outer(periods.sizes / len(rows), moments)] * 2])
        stacked = np.hstack([slopes.reshape(len(slopes), -1), moments])
        return stacked[0], stacked[1:], resids, fit.correction

    def _blocks(
        self, whole: Projection, layout: Layout, time_effects: bool
    ) -> list[tuple[list[int], list[str], WithinFit]]:
        """The fits of the equations that share their regressors, with the places and names of those."""
        rows, variables, correction = whole.rows, layout.dynamics.variables, self.correction
        if correction == "auto":
            correction = "analytic" if self.interact is None else "jackknife"
        if self.interact is None or not self._terms.recursive:
            lags = [[y.lagged(lag).name for y in self._terms.endogenous] for lag in range(1, self.lags + 1)]
            own_lags = np.array([[rows.names.index(name) for name in names] for names in lags])
            return [
                (list(range(layout.size)), rows.names, fit_within(whole, time_effects, correction, own_lags))
            ]
        blocks, with_current = [], rows.adding(list(variables), rows.outcomes)
        for at, dependent in enumerate(variables):
            names = [
                term for equation, term in layout.labels if equation == dependent and term != "Intercept"
            ]
            alone = Projection(
                replace(with_current.keeping(names), outcomes=rows.outcomes[:, [at]]), time_effects
            )
            if alone.collinear:
                raise self._refuse_collinear(alone.collinear, time_effects)
            blocks.append(([at], names, fit_within(alone, time_effects, correction)))
        return blocks

    def _doubts(self, rows: VarRows, left_out: list[str], correction: str | None) -> list[str]:
        doubts = self._terms.held_fixed_doubts(self._controls)
        nentities, nperiods = len(rows.by_entity), len(rows.by_period)
        if left_out:
            doubts.append(
                f"Left out: {listing(left_out)}, collinear with the effects or earlier regressors. Remove it "
                "from the model."
            )
        if correction == "jackknife" and self.correction != "jackknife" and self.interact is None:
            doubts.append(
                "The analytic bias correction has no root, as happens near a unit root, so these are the "
                "jackknife's estimates. Difference the most persistent variables."
            )
        if nentities > 1 and nperiods < FEW_PERIODS:
            doubts.append(
                f"The standard errors rest on only {nperiods} periods, and are likely too small. For a short panel "
                'of many entities, use estimator="gmm".'
            )
        if correction is None and nentities > 1 and len(rows) / nentities < SHORT_PANEL:
            doubts.append(
                f"With {len(rows) / nentities:.0f} rows an entity and no correction, persistence is understated "
                '(Nickell\'s bias, of order 1 / periods). Use correction="auto".'
            )
        return doubts
