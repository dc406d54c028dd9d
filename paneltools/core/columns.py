"""Read one column as numbers or as group codes, whatever pandas type holds it."""

import re
from numbers import Real

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError

_NUMBER_LIKE = re.compile(r"\s*[-+−(]?[$€£]?\s*\d*[\d.,' ]*\d\.?([eE][-+]?\d+)?\s*[%)]?\s*")
_NUMERIC_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def is_numeric(values: pd.Series) -> bool:
    """Whether a column holds numbers, as opposed to booleans, categories, dates or text."""
    if values.dtype == object:
        return pd.api.types.infer_dtype(values, skipna=True) in _NUMERIC_OBJECTS
    return values.dtype.kind in "iuf" or str(values.dtype).startswith("decimal")  # Arrow's


def as_floats(values: pd.Series, name: str) -> np.ndarray:
    """A column of numbers or booleans as floats, NaN where missing. It may be the user's own memory."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufb":
        return values.to_numpy(dtype=float)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if is_numeric(values) or pd.api.types.infer_dtype(values, skipna=True) == "boolean":
        return values.to_numpy(dtype=float, na_value=np.nan)
    refuse_numbers_as_text(values, name)
    raise PanelError(
        f"{name!r} must be numbers here, but it holds values such as {values.dropna().iloc[0]!r}. "
        "Convert it, or use another column."
    )


def refuse_numbers_as_text(values: pd.Series, name: str) -> None:
    """Refuse text that is mostly numbers: as categories it would give a dummy for every value."""
    if values.dtype.kind not in "OUS" or isinstance(values.dtype, pd.CategoricalDtype) or is_numeric(values):
        return
    distinct = [str(value) for value in values.dropna().unique()]
    strays = [text for text in distinct if not _NUMBER_LIKE.fullmatch(text)]
    if distinct and 2 * len(strays) <= len(distinct):
        example = f"such as {distinct[0]!r}" if not strays else f"because of entries such as {strays[0]!r}"
        raise PanelError(
            f"{name!r} holds numbers as text, {example}. Convert it with pd.to_numeric(..., "
            f"errors='coerce'), or write C({name}) if its values are categories."
        )


def refuse_two_spellings(values: pd.Series | pd.Index, name: str) -> None:
    """Refuse 4 beside "4": no comparison, effect or cluster would take them for one value."""
    if values.dtype != object or not pd.api.types.infer_dtype(values).startswith("mixed"):
        return
    texts = {one for one in values if isinstance(one, str)}
    numbers = {one for one in values if isinstance(one, Real)} if texts else set()
    if twice := texts & {spelled for one in numbers for spelled in (str(one), str(one).removesuffix(".0"))}:
        raise PanelError(
            f"The column {name!r} holds {min(twice)} both as a number and as text, as after joining files. "
            "Give the column one type, with pd.to_numeric or .astype(str)."
        )


def factorize(values: pd.Series | pd.Index | np.ndarray) -> tuple[np.ndarray, pd.Index]:
    """Codes 0, 1, ... in the sorted order of the distinct values, -1 where missing; and those values."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind == "i" and len(values):
        whole = np.asarray(values, dtype=np.int64)
        low, high = int(whole.min()), int(whole.max())
        if high - low <= 4 * len(whole):  # a look-up table beats hashing
            offsets = whole - low
            seen = np.zeros(high - low + 1, dtype=bool)
            seen[offsets] = True
            codes = offsets if seen.all() else (np.cumsum(seen) - 1)[offsets]
            return codes, pd.Index(np.flatnonzero(seen) + low)
    if str(values.dtype).startswith("dictionary<"):  # Arrow cannot sort its own categories
        values = values.astype(object)
    codes, labels = pd.factorize(values)
    labels = pd.Index(labels, tupleize_cols=False)
    try:
        order = labels.argsort()
    except TypeError:  # numbers mixed with text
        order = labels.map(str).argsort()
    rank = np.full(len(order) + 1, -1)
    rank[order] = np.arange(len(order))
    return rank[codes], labels[order]


def factorize_level(index: pd.MultiIndex, level: int) -> tuple[np.ndarray, pd.Index]:
    """`factorize` of an index level, from the codes that it already has. Its labels may be unsorted or unused."""
    codes, labels = index.codes[level].astype(np.int64), index.levels[level]
    if (
        codes.min() >= 0
        and labels.is_monotonic_increasing
        and np.bincount(codes, minlength=len(labels)).all()
    ):
        return codes, labels.rename(None)
    codes, used = factorize(codes)
    known = used >= 0
    ranks, labels = factorize(labels[used[known]])
    return (ranks if known.all() else np.r_[-1, ranks])[codes], labels


def crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A code for each pair of codes that occurs; -1 where either is missing."""
    pairs = first * np.int64(second.max() + 1)
    pairs += second
    if min(first.min(), second.min()) >= 0:
        return factorize(pairs)[0]
    pairs[(first < 0) | (second < 0)] = -1
    return factorize(pairs)[0] - 1


def group_sums(values: np.ndarray, codes: np.ndarray, ngroups: int) -> np.ndarray:
    """Sum the rows of (row, ...) within groups: (group, ...)."""
    if values.ndim == 1:
        return np.bincount(codes, values, ngroups)
    columns = values.reshape(len(values), -1).T
    sums = np.empty((len(columns), ngroups))
    for total, column in zip(sums, columns, strict=True):
        total[:] = np.bincount(codes, column, ngroups)
    return sums.T.reshape(ngroups, *values.shape[1:])


def runs(lengths: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The positions that the `chosen` runs take up, where runs of these `lengths` lie end to end."""
    own = lengths[chosen]
    return np.repeat(np.cumsum(lengths)[chosen] - np.cumsum(own), own) + np.arange(own.sum())


def straddles(members: np.ndarray, groups: np.ndarray) -> bool:
    """Whether some code of `members` occurs with two codes of `groups`. A code of -1 does not count."""
    known = (members >= 0) & (groups >= 0)
    members, groups = members[known], groups[known]
    one_group = np.zeros(members.max(initial=0) + 1, dtype=groups.dtype)
    one_group[members] = groups
    return bool((one_group[members] != groups).any())


def drawn_groups(groups: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """The `groups` (item,) of the `drawn` items. Where groups were drawn whole, each copy is a new group."""
    codes = groups[drawn]
    if straddles(groups, np.bincount(drawn, minlength=len(groups))):
        return codes
    copies = pd.Series(drawn).groupby(drawn).cumcount().to_numpy()
    return np.where(codes < 0, -1, factorize(codes * (copies.max() + 1) + copies)[0])
