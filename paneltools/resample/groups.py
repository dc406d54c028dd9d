"""What the groups of a split have in common: estimates of one meaning, and entities or clusters."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.columns import straddles
from paneltools.core.errors import PanelError
from paneltools.core.expression import Categories, factor_value
from paneltools.core.formula import Factor
from paneltools.core.learned import different_bases
from paneltools.core.panel import Panel
from paneltools.core.result import Result
from paneltools.core.spec import Spec
from paneltools.resample.alignment import Alignment

RESCALED_SHARE = 0.1  # of a group's rows: winsorising changes fewer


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


def shared_clusters(spec: Spec[Any], panel: Panel, by: str) -> tuple[np.ndarray, bool, list[str]]:
    """Each unit's widest cluster, whether the groups share none of those, and doubts about the model's others."""
    groups, names = panel.unit_groups(), spec._correlated_by(panel)
    for name in names:
        with suppress(PanelError):  # it does not hold whole entities
            groups = min(groups, panel.unit_groups(name), key=np.max)
    codes, drawn_by = np.where(panel.inside, panel.codes(by)[0], -1), groups[panel.unit_codes]
    doubts = [
        f"The groups share clusters of {name!r}, which the tests of their differences ignore. To allow for them, "
        f"as clustered and Driscoll-Kraay errors do, interact the terms with {by!r} in one regression."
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
