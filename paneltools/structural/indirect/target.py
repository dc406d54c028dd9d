"""The moments to match and their covariance: from a bootstrap of the data, or as published."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, listing, unknown
from paneltools.core.linalg import Whitener
from paneltools.core.panel import Panel
from paneltools.core.parallel import replicate
from paneltools.core.result import flat_names
from paneltools.resample.draws import resample
from paneltools.structural.indirect.auxiliary import Moments
from paneltools.structural.indirect.layout import Layout


@dataclass(frozen=True)
class Matrix:
    """A user's square matrix as a hashable value, with the labels it came with."""

    rows: tuple[tuple[float, ...], ...]
    labels: tuple[str, ...] | None

    @classmethod
    def read(cls, name: str, value: Any) -> "Matrix":
        if isinstance(value, Matrix):
            return value
        labels = None
        if isinstance(value, pd.DataFrame):
            labels = tuple(flat_names(value.index))
            if len(set(labels)) < len(labels) or sorted(flat_names(value.columns)) != sorted(labels):
                raise PanelError(f"{name} must have the same distinct labels on its rows and its columns.")
            value = value.set_axis(flat_names(value.columns), axis=1)[list(labels)]
        try:
            matrix = np.atleast_2d(np.asarray(value, dtype=float))
        except (TypeError, ValueError):
            raise PanelError(f"{name} must be a matrix of numbers, not a {type(value).__name__}.") from None
        if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] or not np.isfinite(matrix).all():
            raise PanelError(
                f"{name} must be a square matrix of finite numbers, a row a moment. From standard errors, "
                "a covariance is np.diag(se**2)."
            )
        scale = np.sqrt(np.abs(np.diag(matrix)))
        scaled = matrix / np.outer(*[np.where(scale > 0, scale, 1.0)] * 2)
        if np.abs(scaled - scaled.T).max() > 1e-6 or np.linalg.eigvalsh(scaled)[0] < -1e-8:
            raise PanelError(f"{name} must be symmetric and positive semidefinite. Check its entries.")
        return cls(tuple(map(tuple, ((matrix + matrix.T) / 2).tolist())), labels)

    def ordered(self, name: str, moments: Sequence[str], typed: Sequence[str]) -> np.ndarray:
        """In the order of `moments`. Without labels, the rows follow the order `typed`."""
        if self.labels is None and len(self.rows) != len(typed):
            raise PanelError(f"{name} has {len(self.rows)} rows, but the moments are {listing(typed)}.")
        labels = list(self.labels or typed)
        for moment in moments:
            if moment not in labels:
                raise unknown(f"row of {name} for the moment", moment, labels)
        order = [labels.index(moment) for moment in moments]
        return np.array(self.rows)[np.ix_(order, order)]


def weight_root(weight: str | np.ndarray, cov: np.ndarray | None, names: Sequence[str]) -> np.ndarray:
    """R (row, moment) such that the weight is R'R."""
    if isinstance(weight, np.ndarray):
        return Whitener(weight).whiten(weight)
    if weight == "identity":
        return np.eye(len(names))
    assert cov is not None
    if (is_fixed := np.diag(cov) == 0).any():
        raise PanelError(
            f"The moment {listing(np.array(names)[is_fixed])} has no sampling variance, so it cannot be weighted "
            "by it. If it varies only over time, resample periods with block=; otherwise leave it out, or use "
            'weight="identity".'
        )
    return np.diag(np.diag(cov) ** -0.5) if weight == "diagonal" else Whitener(cov).root


@dataclass(frozen=True, eq=False)
class _Entities:
    """What every auxiliary has prepared, so that one draw of entities serves them all."""

    data: Panel
    prepared: list[Any]  # None for a function, which takes a frame

    @property
    def nunits(self) -> int:
        return self.data.nunits

    def take(self, units: np.ndarray) -> Self:
        drawn = None
        if any(part is None for part in self.prepared):
            drawn = Layout.of(self.data).renamed(self.data.take(units))
        return replace(
            self,
            prepared=[
                part.take(units) if part is not None or drawn is None else drawn.copy()
                for part in self.prepared
            ],
        )


def bootstrap_cov(
    moments: Moments, data: Panel, draws: int, *, block: int | None, cluster: str | None, **work: Any
) -> tuple[np.ndarray, list[str]]:
    """The joint covariance of all the moments, and any doubts about it."""
    if draws <= len(moments.names) + 2:
        raise PanelError(
            f"{draws} draws cannot give the covariance of {len(moments.names)} moments. Raise draws."
        )
    if block is None:
        if data.entity is None and data.time is not None:
            raise PanelError(
                "The data is one time series, so its periods must be drawn in blocks. Give block=."
            )
        prepared = [
            None if measure.like is None else measure.prepare(data.data) for measure in moments.measures
        ]
        groups = data.unit_groups(cluster)
        outcome = resample(
            _Entities(data, prepared), partial(_of_entities, moments), draws, groups=groups, **work
        )
    else:
        data.require("A bootstrap of blocks", entity=False)
        rows = _rows_by_period(data)
        if 2 * block > len(rows):
            raise PanelError(
                f"block={block} is over half of the data's {len(rows)} periods. Use a shorter one."
            )
        outcome = replicate(
            partial(_of_blocks, moments, data, rows, block), draws, label="bootstrap draws", **work
        )
    values = np.array(outcome.values)
    # Rounding alone must not pass for sampling variance, which would give a constant an enormous weight.
    varies = np.ptp(values, axis=0) > 1e-12 * np.abs(values).max(axis=0)
    cov = np.atleast_2d(np.cov(values.T)) * np.outer(varies, varies)
    return cov, outcome.doubts("bootstrap draws")


def _of_entities(moments: Moments, sample: _Entities) -> np.ndarray:
    return moments.of_prepared(sample.prepared)


def _rows_by_period(data: Panel) -> list[np.ndarray]:
    codes = np.searchsorted(data.calendar.numbers, data.periods)
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _of_blocks(
    moments: Moments, data: Panel, rows_by_period: list[np.ndarray], block: int, rng: np.random.Generator
) -> np.ndarray:
    """Moving blocks of whole cross-sections, laid end to end under the data's own times."""
    count, layout = len(rows_by_period), Layout.of(data)
    starts = rng.integers(count - block + 1, size=-(-count // block))
    drawn = [rows_by_period[period] for period in (starts[:, None] + np.arange(block)).ravel()[:count]]
    rows, dated_as = (
        np.concatenate(drawn),
        np.repeat([own[0] for own in rows_by_period], list(map(len, drawn))),
    )
    entities, times = layout.keys(data)
    if entities is not None:
        order = np.argsort(data.entity_codes[rows], kind="stable")
        rows, dated_as = rows[order], dated_as[order]
        entities = entities.take(rows)
    return moments.of(layout.dress(data.data.take(rows), entities, times.take(dated_as)))
