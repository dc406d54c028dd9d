"""The result of a mean-group VAR."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_size, listing, unknown, warn
from paneltools.core.inference import critical_value, interval_frame
from paneltools.core.panel import Panel
from paneltools.core.result import BY_ROW
from paneltools.core.rows import RowsUsed
from paneltools.regression.by_entity import entity_demeaned, entity_sums
from paneltools.var.bands import EXPLOSIVE_SHARE, Bands, Paths
from paneltools.var.base import VarResult
from paneltools.var.dynamics import Request
from paneltools.var.entity_vars import EntityVars, entity_vectors, fit_each, has_own_shocks
from paneltools.var.identify import Signs
from paneltools.var.layout import Layout
from paneltools.var.levels import Equations
from paneltools.var.rows import NO_PERIOD_MEANS, VarRows
from paneltools.var.system import refuse_proxy
from paneltools.var.within_result import WithinResult


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MeanGroupResult(VarResult):
    """A `pvar` fit with ``estimator="mean_group"``. It has all that `VarResult` has.

    `params`, `sigma`, `irf`, `fevd` and `long_run` are means of the entities' own, and bands of any kind are
    normal ones from the spread across entities and their common shocks. `history` and `forecast` use each
    entity's own VAR. `system` and `roots` are those of the mean coefficients.

    Attributes
    ----------
    correction : {"jackknife", None}
        The bias correction of `params`, `irf` and `long_run`.
    """

    correction: str | None
    _rows: VarRows = field(metadata=BY_ROW)
    _lost: dict[str, int]
    _each: EntityVars = field(metadata=BY_ROW)

    @property
    def entities(self) -> Mapping[Any, WithinResult]:
        """The own VAR of each entity in the mean, without a correction: ``fit.entities["ESP"].irf()``."""
        return EntityResults(
            self.spec, self._rows, RowsUsed(self._source.panel(), self._rows.positions, self._lost)
        )

    @property
    def _system_gives_responses(self) -> bool:
        return False

    @property
    def _layout(self) -> Layout:
        return Layout(self._terms, self._rows.names)

    def _checked(self, request: Request, bands: Bands) -> list[str]:
        """Refuse what the entities' VARs cannot give, and return the doubts about the rest."""
        refuse_proxy(request, bands)
        if isinstance(request.identify, Signs):
            raise PanelError(
                'Signs give each entity a set of responses, which has no mean. Use estimator="within", or one '
                "entity's own result in entities."
            )
        layout, each = self._layout, self._each
        layout.dynamics.shocks(request.identify)

        def count_unstable(vectors: np.ndarray) -> int:
            return layout.dynamics.count_explosive(layout.points(layout.as_typed(vectors)), request.feedback)

        unstable, count = count_unstable(each.vectors), len(each.vectors)
        if unstable and request.identify == "long_run":
            raise PanelError(
                f'identify="long_run" needs stable VARs, and that of {unstable} of {count} entities is not. '
                "Difference the most persistent variable, or leave them out with subset=."
            )
        fault = f"The own VARs of {unstable} of {count} entities are unstable" if unstable else ""
        if each.halves is not None and not (unstable or request.shares):
            halves = sum(map(count_unstable, each.halves))
            if halves > (0 if request.identify else EXPLOSIVE_SHARE * 2 * count):
                fault = f"{halves} of the jackknife's {2 * count} VARs of half an entity's rows are unstable"
        advice = "Read the short horizons only, or difference the most persistent variable."
        return [f"{fault}, and they rule the mean at long horizons. {advice}"] if fault else []

    def _paths(self, request: Request, bands: Bands) -> Paths:
        doubts, layout = self._checked(request, bands), self._layout
        cells = (self.nentities + len(self._rows.by_period)) * (request.horizon + 1) * layout.size
        check_size(6 * cells * len(self._terms.factors), "The entities' responses", "Use a shorter horizon.")

        def responses(vectors: np.ndarray) -> np.ndarray:
            return layout.dynamics.responses(layout.points(layout.as_typed(vectors)), request)

        weights = 1.0 if request.part is None else self._weights_of_part(request)[:, None, None]
        # Shares are not jackknifed, which could take them outside 0 to 1.
        errors = bands.method is not None
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self._each.mean(responses, corrected=not request.shares, weights=weights, errors=errors)
        correction = ", corrected by the jackknife" if self.correction and not request.shares else ""
        return Paths(
            mean.estimate,
            mean.loadings if errors else None,
            doubts=tuple(doubts),
            linear=True,
            source="the spread across entities and their common shocks",
            notes=(f"Means over {self.nentities:,} entities{correction}.",),
            entities=mean.entities,
        )

    def _weights_of_part(self, request: Request) -> np.ndarray:
        """(entity, shock): each shock's correlation with that of the VAR of the period means, or what it leaves."""
        if self.spec.time_effects:
            raise PanelError(
                "part= needs the common shocks, which time effects remove. Refit with time_effects=False."
            )
        rows, layout = self._rows, self._layout
        periods = np.unique(rows.periods)
        outcomes, regressors = rows.period_means(rows.outcomes), rows.period_means(rows.regressors)
        means = VarRows(outcomes, regressors, rows.names, np.zeros_like(periods), periods, periods)

        def shocks(rows: VarRows) -> np.ndarray:
            """(shock, row)."""
            fits = fit_each(rows)
            if not has_own_shocks(fits).all():
                raise PanelError(
                    "The period means do not move, so no shock is common. Use data that is not demeaned."
                )
            points = layout.points(layout.as_typed(entity_vectors(rows, fits, layout)))
            if request.identify is not None and layout.dynamics.count_explosive(points):
                raise PanelError(
                    'The VAR of the period means is unstable. Drop identify="long_run" or part=.'
                )
            sizes = layout.dynamics.impact_and_sizes(points, request)[1]
            return np.einsum("rse,er->sr", sizes[rows.by_entity.codes], fits.resids)

        lengths = rows.by_entity.sizes
        own, common = shocks(rows), entity_demeaned(shocks(means)[:, rows.by_period.codes], lengths)
        cross, *squares = entity_sums(np.array([own * common, own**2, common**2]), lengths)
        correlations = (cross / np.sqrt(squares[0] * squares[1])).T
        return correlations if request.part == "common" else np.sqrt(np.maximum(1 - correlations**2, 0))

    def _long_run(self, level: float, feedback: bool) -> pd.DataFrame:
        request, layout = Request(horizon=0, shock="unit", feedback=feedback), self._layout
        dynamics, critical = layout.dynamics, critical_value(level)
        halves = () if self._each.halves is None else self._each.halves
        points = layout.points(layout.as_typed(np.vstack([self._each.vectors, *halves])))
        if unstable := dynamics.count_explosive(points, feedback):
            warn(
                f"{unstable} of the {len(points)} VARs behind this mean are unstable and have no long run, so the "
                "mean is not to be trusted. Use irf(cumulative=True)."
            )
        mean = self._each.mean(
            lambda vectors: dynamics.long_run(layout.points(layout.as_typed(vectors)), request)
        )
        index = pd.MultiIndex.from_product(
            [dynamics.impulses(request), dynamics.variables], names=["impulse", "response"]
        )
        return interval_frame(
            mean.estimate.T.ravel(), np.linalg.norm(mean.loadings, axis=0).T.ravel(), index, critical
        )

    def _by_entity(self, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
        """A vector for each of the panel's entities, and whether it is its own rather than a stand-in."""
        kept = np.unique(self._rows.entities)
        places = np.zeros(len(panel.entities), dtype=int)
        places[kept] = np.arange(len(kept))
        return self._layout.as_typed(self._each.vectors)[places], np.isin(np.arange(len(places)), kept)

    def _points(self, panel: Panel, request: Request) -> np.ndarray:
        self._checked(request, Bands(None))
        return self._layout.points(self._by_entity(panel)[0])

    def _shocks(self, panel: Panel) -> np.ndarray:
        return self.resids.to_numpy()

    def _equations(self, panel: Panel) -> Equations:
        if self.spec.time_effects:
            raise PanelError(NO_PERIOD_MEANS)
        layout, (vectors, is_own) = self._layout, self._by_entity(panel)
        slopes = np.where(is_own[:, None], vectors[:, : layout.nslopes], np.nan).reshape(
            len(vectors), -1, layout.size
        )
        names = pd.Index(layout.columns)
        return Equations(
            self._terms, self._regressors, self.spec._scope, names, slopes, layout.points(vectors)
        )

    def _description(self) -> dict[str, Any]:
        return super()._description() | {
            "Estimator": f"Mean group, {'half-panel jackknife' if self.correction else 'no'} bias correction",
            "Time effects": "period means as regressors" if self.spec.time_effects else "no",
            "Standard errors": self._setup.describe_errors(),
        }


class EntityResults(Mapping[Any, WithinResult]):
    """Each entity's own result, which is made when it is asked for."""

    def __init__(self, spec: Any, rows: VarRows, used: RowsUsed) -> None:
        self._spec, self._rows, self._used = spec, rows, used
        self._labels = used.panel.entities[np.unique(rows.entities)].tolist()

    def __getitem__(self, entity: Any) -> WithinResult:
        if entity not in self:
            raise unknown("entity in the mean named", entity, self._labels)
        fit: WithinResult = self._spec._alone(entity, self._rows, self._used)
        return fit

    def __contains__(self, entity: object) -> bool:
        return entity in self._labels

    def __iter__(self) -> Iterator[Any]:
        return iter(self._labels)

    def __len__(self) -> int:
        return len(self._labels)

    def __repr__(self) -> str:
        return f"The own VARs of {listing(self._labels)}"
