"""What feols, event studies and local projections share: a formula with effects, weights and errors."""

import re
from dataclasses import dataclass

import numpy as np

from paneltools.core.design import design, variable
from paneltools.core.errors import PanelError, as_names, check_choice, check_integer
from paneltools.core.panel import Panel
from paneltools.core.rows import read_weights
from paneltools.core.spec import ResultT, Spec
from paneltools.regression.covariance import CLUSTERED, Dependence
from paneltools.regression.groups import effect_codes, slope_values
from paneltools.regression.model import Model, parse_model
from paneltools.regression.sample import Sample, Variables, select


@dataclass(frozen=True, kw_only=True)
class RegressionSpec(Spec[ResultT]):
    """The options of `feols`."""

    formula: str
    cov: str = "cluster"
    cluster: tuple[str, ...] = ()
    bandwidth: int | None = None
    weights: str | None = None
    singletons: str = "drop"

    def __post_init__(self) -> None:
        model = parse_model(self.formula)
        object.__setattr__(self, "cluster", tuple(dict.fromkeys(as_names("cluster", self.cluster))))
        check_choice("cov", self.cov, ["cluster", "jackknife", "robust", "classical", "driscoll_kraay"])
        check_choice("singletons", self.singletons, ["drop", "keep"])
        if len(self.cluster) > 2:
            raise PanelError(
                f"cluster takes one or two columns, not {len(self.cluster)}. Keep the two widest."
            )
        if self.cluster and self.cov not in CLUSTERED:
            raise PanelError(f'cluster= has no meaning with cov="{self.cov}". Remove one of the two.')
        if self.cov == "jackknife" and not self._can("jackknife"):
            raise PanelError('This method has no cov="jackknife". Use cov="cluster", or pt.bootstrap.')
        if self.cov == "jackknife" and len(self.cluster) > 1:
            raise PanelError('cov="jackknife" takes one cluster column. Keep the one with fewer clusters.')
        if model.slopes and not self._can("slopes"):
            raise PanelError(
                f"This method cannot absorb the slopes {model.slopes[0].name}. Put them among the regressors, "
                'as in "C(sector):year".'
            )
        if self.bandwidth is not None:
            check_integer("bandwidth", self.bandwidth, 0)
            if self.cov != "driscoll_kraay":
                raise PanelError('bandwidth= belongs to cov="driscoll_kraay". Choose that, or remove it.')
        if self.weights is not None and not isinstance(self.weights, str):
            raise PanelError(f"weights takes the name of a column, not a {type(self.weights).__name__}.")

    def _can(self, feature: str) -> bool:
        """Whether the estimator applies absorbed "slopes", or the "jackknife", in full."""
        return False

    @property
    def _model(self) -> Model:
        return parse_model(self.formula)

    def _variables(self, panel: Panel) -> Variables:
        model, scope = self._model, self._scope
        return Variables(
            panel=panel,
            model=model,
            outcome=variable(model.outcome, panel, scope),
            exogenous=design(model.exogenous, panel, scope),
            endogenous=design(model.endogenous, panel, scope),
            instruments=design(model.instruments, panel, scope),
            effects=[effect_codes(effect, panel, scope) for effect in model.effects],
            clusters=self._clusters(panel),
            weights=None if self.weights is None else read_weights(panel, self.weights),
            slopes=[
                (effect_codes(effect, panel, scope), slope_values(factor, panel, scope))
                for effect, factor in model.slopes
            ],
        )

    def _clusters(self, panel: Panel) -> dict[str, np.ndarray]:
        if self.cov == "driscoll_kraay":
            panel.require("A Driscoll-Kraay covariance", entity=False)
        for name in self.cluster:
            if name not in panel and "^" not in name and re.search(r"^~|\w\s*[+:#*,]\s*\w", name):
                raise PanelError(
                    f'There is no column {name!r}. Write cluster="a" for one column, ["a", "b"] for two-way '
                    'clustering, or "a^b" for a cluster for each pair.'
                )
        if self.cov not in CLUSTERED or self.cluster:
            return {name: panel.group_codes(name) for name in self.cluster}
        if panel.entity is None:
            raise PanelError(
                "Errors are clustered by entity unless you say otherwise, but the data has no entity. Name the "
                'columns, as in entity="firm", time="year", or give cluster= or cov="robust".'
            )
        return {panel.entity: panel.entity_codes}

    def _correlated_by(self, panel: Panel) -> tuple[str, ...]:
        return (panel.time,) if self.cov == "driscoll_kraay" and panel.time is not None else self.cluster

    def _sample(self, variables: Variables, excluded: dict[str, np.ndarray] | None = None) -> Sample:
        return select(variables, drop_singletons=self.singletons == "drop", excluded=excluded)

    def _dependence(self, sample: Sample) -> Dependence:
        return Dependence.of(self.cov, sample.variables, sample.rows, self.bandwidth)
