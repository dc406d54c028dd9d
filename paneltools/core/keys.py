"""What makes a frame a panel besides its columns: an entity of several columns, and the step between periods."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from paneltools.core.columns import crossed, is_numeric
from paneltools.core.errors import PanelError, as_names, listing

Entity: TypeAlias = str | Sequence[str] | None  # the type of every `entity=`
Key: TypeAlias = tuple[np.ndarray, pd.Index]  # each row's code, and the sorted labels


def as_frame(data: Any) -> pd.DataFrame:
    """The data as pandas holds it. A table that is not in memory is never collected unasked."""
    if isinstance(data, pd.DataFrame):
        return data
    kind = f"{type(data).__module__.partition('.')[0]} {type(data).__name__}".removeprefix("builtins ")
    for sign, remedy in (("__dask_graph__", "compute"), ("to_spark", "to_pandas"), ("collect", "collect")):
        if hasattr(type(data), sign):
            also = (
                " Only dpgmm and the GMM pvar fit a Dask DataFrame as it is." if remedy == "compute" else ""
            )
            raise PanelError(
                f"The data is a {kind}, which is not in memory. Select the columns that you need, and pass "
                f"data.{remedy}().{also}"
            )
    try:
        frame = data.to_pandas() if hasattr(data, "to_pandas") else None
    except ImportError as error:
        raise PanelError(f"The {kind} cannot be converted to pandas ({error}). Install pyarrow.") from error
    if not isinstance(frame, pd.DataFrame):
        raise PanelError(f"The data must be a pandas DataFrame, or a polars or Arrow table, not a {kind}.")
    return frame


def entity_parts(entity: Entity) -> tuple[str, ...]:
    """The columns that `entity=` names."""
    parts = as_names("entity", entity)
    if entity is not None and (not parts or len(set(parts)) < len(parts)):
        raise PanelError(f"entity={entity!r} must name one column, or several different ones.")
    return parts


def hashable_entity(entity: Entity) -> Entity:
    """`entity=` as a specification keeps it."""
    if not isinstance(entity, list):
        return entity
    parts = entity_parts(entity)
    return parts if len(parts) > 1 else parts[0]


def entity_name(entity: Entity) -> str | None:
    """The one name of an entity: exporter and importer make ``exporter_importer``."""
    return "_".join(entity_parts(entity)) or None


def joined_key(keys: Sequence[Key]) -> Key:
    """One key for each combination that occurs, in sorted order, with labels such as "DEU_FRA"."""
    codes = functools.reduce(crossed, (part for part, _ in keys))
    examples = np.empty(codes.max() + 1, dtype=np.int64)
    examples[codes] = np.arange(len(codes))
    texts = [np.array(list(map(str, labels)), dtype=object)[part[examples]] for part, labels in keys]
    names = pd.Index(list(map("_".join, zip(*texts, strict=True))))
    if names.has_duplicates:  # a_b with c, and a with b_c
        names = pd.Index(list(map(repr, zip(*texts, strict=True))))
    return codes, names


def step_of(data: pd.DataFrame, time: Any) -> Any:
    """The step that `as_panel` or `read_panel` has recorded for this time column, if any."""
    steps = data.attrs.get("step")
    return steps.get(time) if isinstance(steps, Mapping) else None


def with_step(data: pd.DataFrame, time: Any, step: Any) -> pd.DataFrame:
    """The same columns, under this step. pandas hands `attrs` on to the rows and columns taken from them."""
    if step is None:
        return data
    data = data.copy(deep=False)
    data.attrs = {**data.attrs, "step": {time: step if isinstance(step, str) else int(step)}}
    return data


def what_differs(pair: pd.DataFrame) -> str:
    """A sentence on the columns that tell two rows apart. Text, the likelier cause, comes first."""
    differing = [
        (name, column) for name, column in pair.items() if column.astype(str).nunique(dropna=False) > 1
    ]
    if not differing:
        return "Those two rows are the same in every column."
    differing.sort(key=lambda item: is_numeric(item[1]))
    (name, column), others = differing[0], [name for name, _ in differing[1:]]
    also = f", and in {listing(others, 5)}" if others else ""
    return f"Those two rows differ in {name!r} ({listing(column)}){also}."
