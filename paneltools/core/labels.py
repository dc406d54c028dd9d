"""Row labels of several levels."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd


def ordered_index(labels: Iterable[tuple[Any, ...]], names: Sequence[str]) -> pd.MultiIndex:
    """A MultiIndex whose levels keep the order of first appearance.

    pandas would sort them, which reorders `unstack` and makes ``params["low", "e"]`` warn of its speed.
    """
    labels = list(labels)
    levels, codes = [], []
    for at in range(len(names)):
        seen: dict[Any, int] = {}
        codes.append([seen.setdefault(label[at], len(seen)) for label in labels])
        levels.append(list(seen))
    return pd.MultiIndex(levels=levels, codes=codes, names=list(names), verify_integrity=False)


def draw_index(entities: np.ndarray, times: Any, names: Sequence[Any]) -> pd.MultiIndex:
    """The rows of a bootstrap draw, whose entities are new. Numbers would align with unrelated rows of the data."""
    labels = [f"drawn {number}" for number in range(entities.max(initial=0) + 1)]
    return pd.MultiIndex.from_arrays([pd.Categorical.from_codes(entities, labels), times], names=names)
