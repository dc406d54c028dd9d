"""The base of every specification: a frozen model that can be fitted to any data."""

from dataclasses import dataclass, field, replace
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, warn, within_memory
from paneltools.core.keys import Entity, hashable_entity
from paneltools.core.panel import Panel
from paneltools.core.result import Result
from paneltools.core.rows import OUTSIDE, check_subset, subset_mask
from paneltools.core.scope import Scope

ResultT = TypeVar("ResultT", bound=Result)


class Prepared(Protocol):
    """Data that is ready for one estimator, and from which a bootstrap can draw. A `Panel` is one."""

    @property
    def nunits(self) -> int: ...

    def take(self, units: np.ndarray) -> Self: ...


@dataclass(frozen=True, kw_only=True)
class Spec(Generic[ResultT]):
    """A model without data. It is hashable and picklable; `dataclasses.replace` gives a variant.

    Attributes
    ----------
    subset : str or None
        A condition, such as ``"year >= 1980"``, that the rows used must meet. The others still give lags.
    entity, time : str or None
        The columns, if they are not the data's index. Several columns may make the entity.
    """

    subset: str | None = None
    entity: Entity = None
    time: str | None = None
    _scope: Scope = field(default_factory=Scope, repr=False)

    def fit(self, data: pd.DataFrame, *, entity: Entity = None, time: str | None = None) -> ResultT:
        """Fit the model to `data`. `entity` and `time` replace the names given with the formula."""
        spec = self._named(entity, time)

        def fitted() -> ResultT:
            panel = spec._panel(data)
            return spec._on(panel)._run(panel)

        result = within_memory(fitted)
        warn(*result.warnings)
        return result

    # What a subclass writes. It checks its options in __post_init__.

    def _estimate(self, prepared: Any) -> ResultT:
        """The fit. It puts its doubts in the result's `warnings` and issues none itself."""
        raise NotImplementedError

    def _texts(self) -> list[str]:
        """The model's formula strings, in which the caller's names are looked up."""
        return [getattr(self, "formula", "")]

    def _correlated_by(self, panel: Panel) -> tuple[str, ...]:
        """The columns within whose groups the model lets errors be correlated, besides the entity."""
        return as_names("cluster", getattr(self, "cluster", None))

    def _prepare(self, panel: Panel) -> Any:
        """The work that every bootstrap draw can share, as a `Prepared` with the panel's units."""
        return panel

    def _unit_groups(self, panel: Panel, prepared: Any, cluster: str | None) -> np.ndarray:
        """The cluster of each of the prepared units."""
        return panel.unit_groups(cluster)

    def _refit(self, prepared: Any, like: ResultT) -> ResultT:
        """A fit inside repeated work. It may start from `like`, and skip a bootstrap of its own."""
        return self._estimate(prepared)

    def _point_estimates(self, prepared: Any, like: ResultT) -> pd.Series:
        """What a bootstrap or indirect inference takes from a refit: by default its `params`."""
        return self._rerun(prepared, like)._estimates()[0]

    # What the library calls

    def _given(self, data: pd.DataFrame | None, depth: int = 0) -> Any:
        """The end of an estimator's function: take the caller's names, and fit if there is data."""
        check_subset(self.subset)
        object.__setattr__(self, "entity", hashable_entity(self.entity))
        self._scope.update(Scope.of_caller(self._all_texts(), depth))
        return self if data is None else self.fit(data)

    def _all_texts(self) -> list[str]:
        return self._texts() if self.subset is None else [*self._texts(), f"I({self.subset})"]

    def _named(self, entity: Entity, time: str | None) -> Self:
        if entity is None and time is None:
            return self
        return replace(self, entity=hashable_entity(entity) or self.entity, time=time or self.time)

    def _on(self, panel: Panel) -> Self:
        """The specification that a result of this panel keeps."""
        scope = self._scope.beside(panel, self._all_texts()) if self._scope else self._scope
        return self if len(scope) == len(self._scope) else replace(self, _scope=scope)

    def _panel(self, data: pd.DataFrame) -> Panel:
        panel = Panel(data, self.entity, self.time)
        check_subset(self.subset)
        if self.subset is not None:
            panel.inside = subset_mask(self.subset, panel, self._scope)
        return panel

    def _run(self, panel: Panel, prepared: Any = None) -> ResultT:
        """The one way from a panel to a result. It issues no warning."""
        if prepared is None and (prepared := self._prepare(panel)) is not panel:
            panel.release()
        result = self._estimate(prepared)
        if not panel.inside.all() and OUTSIDE not in result.dropped:
            raise PanelError(f"{type(self).__name__} cannot take a subset. Filter the data instead.")
        return _with_record(result, panel)

    def _rerun(self, prepared: Any, like: ResultT) -> ResultT:
        """The one way to a refit's result."""
        result = self._refit(prepared, like)
        check_refit(result.converged)
        return _with_record(result, prepared) if isinstance(prepared, Panel) else result


def _with_record(result: ResultT, panel: Panel) -> ResultT:
    """Give a new result what its formula learned, unless it has its own record. replace() would copy its rows."""
    learned = result._learned if result._learned.codings else panel.learned
    vars(result).update(
        _learned=learned, _entity=panel.entity, warnings=(*panel.learned.doubts, *result.warnings)
    )
    return result


def check_refit(converged: bool) -> None:
    """A refit that did not converge has failed."""
    if not converged:
        raise PanelError("The refit did not converge.")


def checked_spec(spec: Any, entity: Entity = None, time: str | None = None) -> Spec[Any]:
    """The argument of a function that refits a specification, with any column names given beside it."""
    if not isinstance(spec, Spec):
        raise PanelError(
            f"A specification is needed here, not a {type(spec).__name__}. Call the estimator without data, "
            'as in pt.dpgmm("y ~ L(y) + x"), or pass fit.spec.'
        )
    return spec._named(entity, time)
