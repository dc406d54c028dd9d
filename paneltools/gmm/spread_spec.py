"""The base of the specifications that take a Dask DataFrame too."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from paneltools.core.errors import warn, within_memory
from paneltools.core.frozen import Refused
from paneltools.core.keys import Entity
from paneltools.core.rows import check_subset
from paneltools.core.spec import ResultT, Spec
from paneltools.core.spread import IN_MEMORY, SpreadPanel, is_dask
from paneltools.gmm.model import Model
from paneltools.gmm.shard import term_lists

NO_RESIDUALS = Refused(
    f"The fit of a Dask DataFrame has no resids: its rows stay on the workers. {IN_MEMORY}"
)


@dataclass(frozen=True, kw_only=True)
class SpreadSpec(Spec[ResultT]):
    """Its `_prepare` may be given a `SpreadPanel`, and `resids` are then None until the fit is done."""

    def _spread_model(self) -> Model | None:
        """The GMM model whose columns are read; None if these options need the data in memory."""
        return getattr(self, "_model", None)

    def fit(self, data: pd.DataFrame, *, entity: Entity = None, time: str | None = None) -> ResultT:
        """Fit the model to `data`, a pandas or Dask DataFrame. `entity` and `time` replace the formula's."""
        if not is_dask(data) or (model := self._spread_model()) is None:
            return super().fit(data, entity=entity, time=time)
        spec = self._named(entity, time)

        def fitted() -> ResultT:
            panel: Any = spec._spread(data, model)
            return spec._on(panel)._run(panel)

        result = within_memory(fitted)
        for one in (result, *getattr(result, "equations", {}).values()):
            vars(one)["resids"] = NO_RESIDUALS
        warn(*result.warnings)
        return result

    def _spread(self, data: Any, model: Model) -> SpreadPanel:
        check_subset(self.subset)
        factors = [factor for factor, _ in model.equations]
        factors += [factor for terms in term_lists(model) for term in terms for factor in term]
        scope = self._scope.beside(data.columns, self._all_texts())
        return SpreadPanel(
            data,
            self.entity,
            self.time,
            factors,
            subset=self.subset,
            cluster=model.cluster,
            weights=model.weights,
            scope=scope,
        )
