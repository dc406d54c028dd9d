"""The groups of a split, and what they have in common: estimates of one meaning, and entities or clusters."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from paneltools.core.columns import straddles
from paneltools.core.errors import PanelError, listing
from paneltools.core.expression import Categories, factor_value
from paneltools.core.formula import Factor
from paneltools.core.learned import different_bases
from paneltools.core.panel import Panel
from paneltools.core.result import Result
from paneltools.core.spec import Spec
from paneltools.resample.alignment import Alignment

RESCALED_SHARE = 0.1  # of a group's rows: winsorising changes fewer
MAX_GROUPS = 1000


@dataclass(frozen=True, eq=False)
class Subsamples:
    """The rows' groups by some columns, in sorted order. By no column, all rows are one group."""

    names: tuple[Any, ...]
    codes: np.ndarray  # (row,): -1 where a column is missing
    tuples: list[tuple[Any, ...]]  # each group's values

    @classmethod
    def of(cls, panel: Panel, by: Any, purpose: str, *, least: int) -> Self:
        if by is None and least == 1:
            return cls((), np.zeros(panel.nrows, dtype=int), [()])
        is_several = isinstance(by, list) or (isinstance(by, tuple) and by not in panel.names)
        names = tuple(by) if is_several else (by,)
        columns = [panel.codes(name) for name in names]
        if not names or len(set(names)) < len(names):
            raise PanelError(
                f'by takes a column or a list of different ones, such as ["a", "b"], not {by!r}.'
            )
        known = np.logical_and.reduce([own >= 0 for own, _ in columns])
        ranks = np.zeros(np.count_nonzero(known), dtype=np.int64)
        for own, labels in columns:
            _, first, ranks = np.unique(
                ranks * len(labels) + own[known], return_index=True, return_inverse=True
            )
        if not least <= len(first) <= MAX_GROUPS:
            raise PanelError(
                f"{listing(names)} has {len(first):,} distinct values, and {purpose} takes {least} to "
                f"{MAX_GROUPS:,} groups. Use another column, or cut this one with pd.qcut."
            )
        codes = np.full(panel.nrows, -1)
        codes[known] = ranks
        return cls(
            names,
            codes,
            list(zip(*(labels[own[known][first]].tolist() for own, labels in columns), strict=True)),
        )

    @property
    def by(self) -> Any:
        """One column's name, or a tuple of several."""
        return self.names[0] if len(self.names) == 1 else self.names or None

    @property
    def labels(self) -> list[Any]:
        """Each group's value, or with several columns its tuple."""
        return [values[0] if len(values) == 1 else values for values in self.tuples]

    @property
    def missing(self) -> dict[str, int]:
        """The rows without a group, for `dropped`."""
        return {f"missing {' or '.join(map(str, self.names))}": int(np.count_nonzero(self.codes < 0))}


def group_name(label: Any) -> str:
    """A group, or the columns that make it, as text."""
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def comparable_terms(
    spec: Spec[Any], fits: Sequence[Result], parts: Sequence[Panel]
) -> tuple[pd.Index, pd.Index]:
    """The estimates that every fit has: those with one meaning, and those whose base or scale differs."""
    indexes, records = [fit._estimates()[0].index for fit in fits], [fit._learned for fit in fits]
    everywhere = set.intersection(*map(set, indexes)) - set(fits[0]._nuisance())
    shared = indexes[0][[label in everywhere for label in indexes[0]]]
    rescaled = {code for part in parts for code in part.evaluated if _is_rescaled(spec, part, code)}
    if any(factor.code in rescaled for factor in records[0].variables):
        return shared[:0], shared
    moved = different_bases(records) | {f for f in records[0].factors if f.code in rescaled}
    resting = set().union(
        *(record.resting_on(moved) | record.other_contrasts(records[0]) for record in records)
    )
    is_unlike = np.array([fits[0]._column(label) in resting for label in shared], dtype=bool)
    return shared[~is_unlike], shared[is_unlike]


def _is_rescaled(spec: Spec[Any], part: Panel, code: str) -> bool:
    """Whether a group's values of an expression are not the whole data's, as for x > x.median()."""
    own = part.evaluated[code]
    assert part.whole is not None
    try:
        whole: Any = factor_value(Factor(code), part.whole[0], spec._scope)[part.whole[1]]
        if isinstance(own, Categories):
            differs = (whole.with_levels(own.levels).codes != own.codes)[own.codes >= 0]
        else:
            known = np.isfinite(own) & np.isfinite(whole)
            differs = np.abs(own[known] - whole[known]) > 1e-9 * np.abs(own[known]).max(initial=0)
    except (AttributeError, TypeError, ValueError):  # it has no like on the whole data
        return True
    return bool(differs.sum() > RESCALED_SHARE * len(differs))


def shared_clusters(spec: Spec[Any], panel: Panel, split: Subsamples) -> tuple[np.ndarray, bool, list[str]]:
    """Each unit's widest cluster, whether the groups share none of those, and doubts about the model's others."""
    groups, names = panel.unit_groups(), spec._correlated_by(panel)
    for name in names:
        with suppress(PanelError):  # it does not hold whole entities
            groups = min(groups, panel.unit_groups(name), key=np.max)
    codes, drawn_by = np.where(panel.inside, split.codes, -1), groups[panel.unit_codes]
    doubts = [
        f"The groups share clusters of {name!r}, which the tests of their differences ignore. To allow for them, "
        f"as clustered and Driscoll-Kraay errors do, interact the terms with {listing(split.names)} in one "
        "regression."
        for name in names
        if straddles(panel.codes(name)[0], codes) and straddles(panel.codes(name)[0], drawn_by)
    ]
    return groups, not straddles(drawn_by, codes), doubts


class GroupDraws:
    """Draws of the whole data's units, each of which brings its rows in every group."""

    def __init__(
        self,
        spec: Spec[Any],
        fits: Sequence[Result],
        parts: Sequence[Panel],
        prepared: Sequence[Any],
        terms: pd.Index,
    ) -> None:
        self.spec, self.fits, self.prepared, self.terms = spec, fits, prepared, terms
        self.alignments = [Alignment(fit) for fit in fits]
        self.places = []  # for each group, each unit's number there, or -1
        for part, alignment in zip(parts, self.alignments, strict=True):
            assert part.whole is not None
            whole, rows = part.whole
            self.nunits = whole.nunits
            self.places.append(np.full(whole.nunits, -1))
            self.places[-1][whole.unit_codes[rows]] = part.unit_codes
            alignment.optional.clear()

    def take(self, units: np.ndarray) -> Any:
        drawn = [place[units][place[units] >= 0] for place in self.places]
        if not all(map(len, drawn)):
            raise PanelError("The draw has no row of some group.")
        return [prepared.take(own) for prepared, own in zip(self.prepared, drawn, strict=True)]

    def estimates(self, samples: Sequence[Any]) -> np.ndarray:
        """The compared estimates of each group, end to end."""
        groups = zip(self.alignments, samples, self.fits, strict=True)
        return np.concatenate(
            [
                own.estimates(self.spec._point_estimates(sample, fit), self.terms)
                for own, sample, fit in groups
            ]
        )
