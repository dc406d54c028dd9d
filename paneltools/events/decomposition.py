"""Goodman-Bacon's decomposition of a two-way fixed-effects estimate into its two-by-two comparisons."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.columns import factorize
from paneltools.core.errors import PanelError, as_names, listing
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.spec import Spec
from paneltools.events.decomposition_result import BaconResult
from paneltools.events.grid import sample_grid, unabsorbed
from paneltools.regression.covariance import covariance
from paneltools.regression.equation import fit_equation
from paneltools.regression.fixed_effects import FeolsSpec
from paneltools.regression.model import parse_model
from paneltools.regression.sample import Sample, select


@dataclass(frozen=True, kw_only=True)
class BaconSpec(Spec[BaconResult]):
    """The specification of `bacon`."""

    formula: str
    cluster: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "cluster", as_names("cluster", self.cluster))
        model = self._regression()._model
        if len(model.exogenous.terms) != 1 or model.endogenous or model.slopes:
            raise PanelError(
                'bacon takes an outcome and one 0/1 treatment, as in "y ~ d". Remove any controls, slopes or '
                "instruments."
            )

    def _regression(self) -> FeolsSpec:
        return FeolsSpec(formula=self.formula, cluster=self.cluster, _scope=self._scope)

    def _estimate(self, prepared: Panel) -> BaconResult:
        prepared.require("The Bacon decomposition")
        regression = self._regression()
        sample = select(regression._variables(prepared), drop_singletons=False)
        if others := unabsorbed(sample):
            raise PanelError(
                f"bacon decomposes a fit with entity and period effects only. Remove {listing(others)}."
            )
        periods, outcome, treatment = _balanced(sample)
        comparisons = _comparisons(outcome, treatment, [prepared.calendar.label(one) for one in periods])

        keys = str(prepared.entity), str(prepared.time)
        effects = parse_model(f"y ~ 1 | Q({keys[0]!r}) + Q({keys[1]!r})").effects
        variables = replace(
            sample.variables,
            model=replace(regression._model, effects=effects),
            effects=[prepared.group_codes(key) for key in keys],
        )
        equation = fit_equation(select(variables, drop_singletons=False))
        dependence = regression._dependence(sample)
        errors, index = (
            covariance(equation.solution, equation.sample, dependence),
            pd.Index(equation.solution.names),
        )
        return BaconResult(
            spec=self,
            params=pd.Series(equation.solution.coefficients, index, name="estimate"),
            cov=pd.DataFrame(errors.matrix, index, index),
            **sample.counts,
            resids=sample.on_index(equation.resids, "resid"),
            df_resid=errors.df,
            converged=equation.converged,
            warnings=(
                *errors.doubts,
                *dependence.doubts(),
                *dependence.lone_doubts(equation.columns(), sample.rows),
            ),
            comparisons=comparisons,
            _outcome=regression._model.outcome.name,
            _setup=dependence.setup(keys),
        )


def _balanced(sample: Sample) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The periods; and the outcome and the treatment, each (period, entity)."""
    panel, regressors = sample.panel, sample.variables.exogenous
    periods, rows = sample_grid(sample)
    rows = rows[:, (rows >= 0).any(axis=0)]
    if (is_short := (rows < 0).any(axis=0)).any():
        entity = panel.entities[panel.entity_codes[rows[:, is_short.argmax()].max()]]
        raise PanelError(
            f"bacon needs a balanced panel, but {is_short.sum():,} of the entities lack a usable row in "
            f"some period (the first: {panel.entity} {entity}). Keep the entities, or the periods, that are "
            "complete."
        )
    name = listing(regressors.names) or "The treatment"
    if len(regressors.columns) != 1 or not np.isin(regressors.columns[0][rows], (0, 1)).all():
        raise PanelError(f"{name} must be one column that is 1 under treatment, and 0 before. Recode it.")
    treatment = regressors.columns[0][rows] == 1
    if (ends := treatment[:-1] & ~treatment[1:]).any():
        raise PanelError(
            f"{name} returns to 0 (at {panel.locate(rows[1:][ends].min())}), and the decomposition needs a "
            'treatment that stays on. For its effects, use event_study with method="switchers".'
        )
    return periods.tolist(), sample.variables.outcome[rows], treatment


def _comparisons(outcome: np.ndarray, treatment: np.ndarray, labels: list[Any]) -> pd.DataFrame:
    """A row for each cohort that starts within the data and each other group. `labels` names the periods."""
    count = len(labels)
    groups, starts = factorize(count - treatment.sum(axis=0))  # 0: always treated; count: never
    sizes = np.bincount(groups)
    means = np.array([np.bincount(groups, values) for values in outcome - outcome.mean()]) / sizes
    found = []
    for own, start in enumerate(starts):
        for other, other_start in enumerate(starts):
            if start in (0, count) or other == own:
                continue
            gaps = means[:, own] - means[:, other]
            if other_start > start:
                before, after = gaps[:start], gaps[start:other_start]
                kind = "never" if other_start == count else "later"
            else:
                before, after = gaps[other_start:start], gaps[start:]
                kind = "always" if other_start == 0 else "earlier"
            control = labels[other_start] if kind in ("later", "earlier") else None
            weight = float(sizes[own] * sizes[other]) * len(before) * len(after)
            found.append((labels[start], control, kind, after.mean() - before.mean(), weight))
    if not found:
        raise PanelError(
            "There is no comparison: the treatment must start within the data in some entities, and at another "
            "time or never in others. Check the treatment, or use more periods."
        )
    frame = pd.DataFrame(found, columns=["cohort", "control", "kind", "estimate", "weight"])
    return frame.assign(weight=frame["weight"] / frame["weight"].sum())


@overload
def bacon(
    formula: str, *, cluster: str | Sequence[str] | None = None, subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> BaconSpec: ...  # fmt: skip
@overload
def bacon(
    formula: str, data: pd.DataFrame, *, cluster: str | Sequence[str] | None = None,
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> BaconResult: ...  # fmt: skip
def bacon(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    cluster: str | Sequence[str] | None = None,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """The coefficient b of y = b d + entity and period effects, as a weighted mean of two-by-two comparisons [1]_.

    A cohort a is compared with each other group c over the periods in which c's treatment does not change. The
    weight is proportional to n_a n_c T_before T_after. Comparisons with groups that are already treated subtract
    the growth of those groups' own effects, and are the source of the bias in b.

    Parameters
    ----------
    formula : str
        ``"y ~ d"``, where d is 0 or 1 and stays on. There are no controls, and the two effects are implied.
    data : DataFrame, optional
        A balanced panel. Without it the specification is returned.
    cluster : str or list of str, optional
        For the error of b, as in `feols`; by default the entity.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    BaconResult, or BaconSpec without `data`
        The result adds `comparisons`, `estimate` and `plot()`.

    References
    ----------
    .. [1] Goodman-Bacon (2021), "Difference-in-differences with variation in treatment timing", Journal of
       Econometrics 225, 254-277.

    Examples
    --------
    >>> data = pd.DataFrame({"firm": np.repeat(range(30), 8), "year": np.tile(range(8), 30)})
    >>> since = data.year - (data.firm % 3).map({0: 2, 1: 5})  # simulated; a third are never treated
    >>> data = data.assign(d=1 * (since >= 0), y=np.fmax(since + 1, 0))
    >>> fit = pt.bacon("y ~ d", data, entity="firm", time="year")
    >>> fit.comparisons.groupby("kind").estimate.mean().round(2).to_dict()
    {'earlier': -1.0, 'later': 2.0, 'never': 2.75}
    """
    spec = BaconSpec(
        formula=formula, cluster=as_names("cluster", cluster), subset=subset, entity=entity, time=time
    )
    return spec._given(data)
