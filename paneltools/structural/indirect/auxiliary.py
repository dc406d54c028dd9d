"""The auxiliary specifications and moment functions, as one vector of named moments."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing, unknown
from paneltools.core.keys import Entity
from paneltools.core.result import Result, flat_names
from paneltools.core.scope import Scope
from paneltools.core.spec import Spec
from paneltools.resample.draws import as_series


@dataclass(frozen=True)
class Item:
    """A specification or a function, the names of the moments chosen from it, and the user's name for it."""

    source: Any
    chosen: tuple[str, ...] | None = None
    label: str | None = None

    @property
    def is_spec(self) -> bool:
        return isinstance(self.source, Spec)

    def within(self, whole: Spec[Any]) -> "Item":
        """On the rows of the estimation's subset. A specification still takes lags from the others."""
        if whole.subset is None:
            return self
        if not self.is_spec:
            return replace(self, source=partial(_of_subset, self.source, whole))
        subset = (
            whole.subset if self.source.subset is None else f"({whole.subset}) and ({self.source.subset})"
        )
        return replace(
            self, source=replace(self.source, subset=subset, _scope=Scope(whole._scope | self.source._scope))
        )


def _of_subset(function: Any, whole: Spec[Any], frame: pd.DataFrame) -> Any:
    return function(frame[whole._panel(frame).inside])


def read_items(auxiliary: Any) -> tuple[Item, ...]:
    """The argument `auxiliary`: one item, a list of them or a dict of them."""
    if isinstance(auxiliary, Mapping):
        items = tuple(replace(_read_item(entry), label=str(label)) for label, entry in auxiliary.items())
    elif isinstance(auxiliary, list | tuple) and not _is_pair(auxiliary):
        items = tuple(map(_read_item, auxiliary))
    else:
        items = (_read_item(auxiliary),)
    if not items:
        raise PanelError("auxiliary is empty. Give a specification, or a function from a panel to moments.")
    return items


def _is_pair(entry: Any) -> bool:
    """Whether this is (source, names), not two items."""
    if not (isinstance(entry, list | tuple) and len(entry) == 2) or isinstance(entry[0], str):
        return False
    names = entry[1]
    if isinstance(names, list | tuple | pd.Index):
        return not any(isinstance(name, Spec) or callable(name) for name in names)
    return isinstance(names, str)


def _read_item(entry: Any) -> Item:
    if isinstance(entry, Item):
        return entry
    source, names = entry if _is_pair(entry) else (entry, None)
    if not (isinstance(source, Spec) or callable(source)):
        raise PanelError(
            f"An item of auxiliary is a {type(source).__name__}. Give a specification (an estimator called "
            'without data, as in pt.feols("y ~ x | firm"), or fit.spec), a function from a panel to a Series, '
            "or a pair of either and the names to keep."
        )
    if names is None:
        return Item(source)
    chosen = tuple(flat_names([names] if isinstance(names, str) else names))
    if not chosen or len(set(chosen)) < len(chosen):
        raise PanelError(f"The moments chosen from an auxiliary must be distinct names, not {names!r}.")
    return Item(source, chosen)


def panel_names(items: Sequence[Item], entity: Entity, time: str | None) -> list[Any]:
    """The entity and time columns, as the call or any specification names them."""
    names = []
    for role, given in (("entity", entity), ("time", time)):
        found = [getattr(item.source, role) for item in items if item.is_spec]
        distinct = list(dict.fromkeys(name for name in [given, *found] if name is not None))
        if len(distinct) > 1:
            raise PanelError(f"The {role} is named as {listing(distinct)}. All moments must use one of them.")
        names.append(distinct[0] if distinct else None)
    return names


@dataclass(frozen=True, eq=False)
class Measure:
    """An item once it has been tried on a panel: that fit, and its own labels of the moments to match."""

    source: Any
    like: Result | None
    labels: pd.Index

    def prepare(self, frame: pd.DataFrame) -> Any:
        if self.like is None:
            return frame.copy()  # the function may write to it
        return self.source._prepare(self.source._panel(frame))

    def values(self, prepared: Any) -> np.ndarray:
        if self.like is None:
            found = as_series(self.source(prepared))
        else:
            found = self.source._point_estimates(prepared, self.like)
        if not found.index.equals(self.labels):
            found = found.reindex(self.labels)
        return found.to_numpy(dtype=float)


@dataclass(frozen=True, eq=False)
class Moments:
    """All the moments, under names that tell them apart."""

    measures: tuple[Measure, ...]
    names: tuple[str, ...]

    @classmethod
    def first_fit(cls, items: Sequence[Item], frame: pd.DataFrame) -> tuple[Self, np.ndarray]:
        """Learn the moments from a panel, and give their values on it."""
        measures, values = zip(*(_first_fit(item, frame) for item in items), strict=True)
        own_names = [flat_names(measure.labels) for measure in measures]
        uses = Counter(name for names in own_names for name in names)
        names = [
            f"{item.label or number}:{name}" if item.label or uses[name] > 1 else name
            for number, (item, names) in enumerate(zip(items, own_names, strict=True), 1)
            for name in names
        ]
        return cls(measures, tuple(names)), np.concatenate(values)

    def only(self, wanted: Sequence[str]) -> Self:
        """These moments alone, in the auxiliaries' order."""
        for name in wanted:
            if name not in self.names:
                raise unknown("moment", name, self.names)
        ends = np.cumsum([len(measure.labels) for measure in self.measures])
        masks = np.split(np.isin(self.names, wanted), ends[:-1])
        pairs = zip(self.measures, masks, strict=True)
        measures = tuple(
            replace(measure, labels=measure.labels[mask]) for measure, mask in pairs if mask.any()
        )
        return type(self)(measures, tuple(name for name in self.names if name in wanted))

    def of(self, frame: pd.DataFrame) -> np.ndarray:
        """The moments (moment,) of a panel."""
        return self.of_prepared([measure.prepare(frame) for measure in self.measures])

    def of_prepared(self, prepared: Sequence[Any]) -> np.ndarray:
        pairs = zip(self.measures, prepared, strict=True)
        return self.finite(
            np.concatenate([measure.values(sample) for measure, sample in pairs]), "this panel"
        )

    def finite(self, values: np.ndarray, where: str) -> np.ndarray:
        if not np.isfinite(values).all():
            lacking = listing(np.array(self.names)[~np.isfinite(values)])
            raise PanelError(
                f"There is no finite value of the moment {lacking} on {where}. To leave a moment out, pair its "
                'auxiliary with the names to keep, as in (spec, ["x", "z"]).'
            )
        return values


def _first_fit(item: Item, frame: pd.DataFrame) -> tuple[Measure, np.ndarray]:
    like = None
    if item.is_spec:
        like = item.source._run(item.source._panel(frame))
        found = like._estimates()[0]
        if item.chosen is None:
            found = found.drop(like._nuisance())
    else:
        found = as_series(item.source(frame.copy()))
    names = flat_names(found.index)
    if not names or len(set(names)) < len(names):
        raise PanelError(
            f"Each auxiliary must give moments with distinct names, but one gave [{listing(names)}]."
        )
    if item.chosen is not None:
        for name in item.chosen:
            if name not in names:
                raise unknown("moment", name, names)
        found = found.iloc[[names.index(name) for name in item.chosen]]
    return Measure(item.source, like, found.index), found.to_numpy(dtype=float)
