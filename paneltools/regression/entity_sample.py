"""The rows of a model that is fitted entity by entity, and the mean of the entities' estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paneltools.core.design import Design, design, variable
from paneltools.core.errors import PanelError, listing
from paneltools.core.formula import Factor, Terms, parse_equation, split_outside_brackets
from paneltools.core.linalg import independent_columns, rounding_noise
from paneltools.core.panel import Panel
from paneltools.core.rows import RowsUsed
from paneltools.core.scope import Scope
from paneltools.regression.by_entity import EntityFits, fit_by_entity

FEW_ENTITIES = 10


def parse_plain(formula: str, purpose: str) -> tuple[Factor, Terms]:
    """An equation without the parts that feols takes after a bar."""
    if len(split_outside_brackets(formula, "|")) > 1:
        raise PanelError(
            f"{purpose} treats the entities in its own way, and absorbs no effects and takes no instruments. "
            'Remove the "|" and what follows it.'
        )
    return parse_equation(formula)


def parse_slopes(formula: str, purpose: str, *, needs_regressor: bool = True) -> tuple[Factor, Terms]:
    """An equation in which every entity has its own constant."""
    outcome, terms = parse_plain(formula, purpose)
    if not terms.intercept:
        raise PanelError(f'{purpose} gives every entity a constant. Remove the "- 1" or "0 +".')
    if needs_regressor and not terms:
        raise PanelError(f'{purpose} needs a regressor, as in "y ~ x".')
    if (outcome,) in terms.terms:
        raise PanelError(f"{outcome.name} is on both sides of {formula!r}. Remove it from the right.")
    return outcome, terms


def read_equation(outcome: Factor, terms: Terms, panel: Panel, scope: Scope) -> tuple[np.ndarray, Design]:
    """The outcome, and the regressors with the categories of the complete rows in the subset."""
    y, x = variable(outcome, panel, scope), design(terms, panel, scope)
    rows = np.flatnonzero(panel.inside & ~np.isnan(y) & x.complete)
    x = x.within(rows) if len(rows) else x
    if not x.names:
        raise PanelError(
            f"{listing(terms.names)} has one category in the rows used. Add a regressor that varies."
        )
    return y, x


def own_lags(outcome: Factor, x: Design) -> list[bool]:
    """Which columns hold a lag of the outcome."""
    return [any(factor.is_lag_of(outcome) for factor in term) for term in x.terms]


def holds_past(factor: Factor, outcome: Factor) -> bool:
    """Whether it is an earlier level or change of the outcome's variable, as L(y) is for D(y)."""
    own, its = factor.normal_form, outcome.normal_form
    return own.code == its.code and own.lag > its.lag


def is_dynamic(outcome: Factor, x: Design) -> bool:
    return any(holds_past(factor, outcome) for term in x.terms for factor in term)


def own_lag_doubts(outcome: Factor, x: Design) -> list[str]:
    """For an estimator that needs strictly exogenous regressors."""
    if not is_dynamic(outcome, x):
        return []
    return [
        "A lag of the outcome is a regressor, which biases this estimator in a short panel. Compare dpgmm."
    ]


@dataclass(frozen=True, eq=False)
class EntitySample:
    """The complete rows of the entities whose own regression can be fitted, sorted by entity."""

    used: RowsUsed
    fits: EntityFits  # on the constant, the controls and the regressors, in that order
    offered: int  # the entities that have any complete row

    @classmethod
    def fit(
        cls,
        panel: Panel,
        purpose: str,
        outcome: np.ndarray,
        regressors: Mapping[str, np.ndarray],
        controls: Sequence[np.ndarray] = (),
        *,
        needs_errors: bool = False,
    ) -> "EntitySample":
        """Columns are given on every row of the panel. Only the `controls` may be collinear.

        With `needs_errors`, an entity that is fitted exactly is left out too.
        """
        columns = [*controls, *regressors.values(), outcome]
        used = RowsUsed.of(
            panel, {"missing values": np.logical_or.reduce([np.isnan(one) for one in columns])}
        )
        rows = used.positions[np.argsort(panel.entity_codes[used.rows], kind="stable")]
        lengths = np.bincount(panel.entity_codes[rows])
        offered, is_long = int(np.count_nonzero(lengths)), lengths > len(columns)
        if np.count_nonzero(is_long) < 2:
            raise PanelError(
                f"{purpose} fits {len(columns)} coefficients to each entity, so it needs at least two entities "
                f"with {len(columns) + 1} complete periods. There are {offered:,}, and the longest has "
                f"{lengths.max(initial=0)}. {used.losses()} Use fewer terms, or a pooled model such as feols."
            )
        used = used.only(rows[np.repeat(is_long, lengths)], "entity with too few periods")
        lengths = lengths[is_long]
        values = [column[used.rows] for column in columns]
        fits = fit_by_entity(values[:-1], values[-1:], lengths)
        skipped = fits.squares[:, -len(regressors) :] == 0
        skipped[:, _only_rounding(fits, list(regressors.values()), used.positions)] = True
        if np.count_nonzero(is_sound := ~skipped.any(axis=1)) < 2:
            name = list(regressors)[skipped.sum(axis=0).argmax()]
            others = "the other terms or period means" if controls else "the other terms"
            raise PanelError(
                f"{purpose} needs at least two entities in which every regressor varies over periods, but "
                f"{name!r} is constant or collinear with {others} in {skipped.sum(axis=0).max():,} of "
                f"{len(lengths):,}. Remove it."
            )
        if needs_errors and np.count_nonzero(is_sound := is_sound & (fits.ssr[:, 0] > 0)) < 2:
            raise PanelError(f"{purpose} fits the outcome exactly, so it has no errors. Check the formula.")
        return cls(used, fits, offered).only(is_sound, "constant or collinear entity")

    def only(self, entities: np.ndarray, cause: str) -> "EntitySample":
        """The entities in a mask."""
        if entities.all():
            return self
        fits, rows = self.fits, np.repeat(entities, self.fits.lengths)
        parts = {
            name: getattr(fits, name)[entities]
            for name in ("lengths", "triangle", "squares", "loadings", "ssr")
        }
        kept = EntityFits(**parts, resids=fits.resids[:, rows])
        return replace(self, used=self.used.only(self.used.positions[rows], cause), fits=kept)

    @property
    def labels(self) -> pd.Index:
        panel, lengths = self.used.panel, self.fits.lengths
        return panel.entities[panel.entity_codes[self.used.positions[np.cumsum(lengths) - 1]]].rename(
            panel.entity
        )

    def doubts(self) -> list[str]:
        return left_out_doubts(len(self.fits.lengths), self.offered)

    def mean_group_doubts(self, *, dynamic: bool) -> list[str]:
        doubts = self.doubts()
        if len(self.fits.lengths) < FEW_ENTITIES:
            doubts.append(
                f"Errors from the spread of fewer than {FEW_ENTITIES} entities' estimates are often too small."
            )
        if barely := np.count_nonzero(self.fits.df_resid < 2):
            doubts.append(
                f"{barely:,} of the entities have only one row more than coefficients. Their estimates have no "
                "finite variance, and can swamp the mean. Look at by_entity, and leave them out with subset=."
            )
        # In benchmarks/study_panel_ardl.py the bias is about 16 sqrt(N) / T standard errors.
        if dynamic and len(self.fits.lengths) > (periods := self.fits.lengths.mean()) ** 2 / 250:
            doubts.append(
                f"With {periods:.0f} periods for this many entities, the bias of each entity's coefficient on its "
                "own lag, of order 1 / periods, can exceed the standard error of their mean. Adjustment looks "
                "faster than it is. With many entities and few periods, use dpgmm."
            )
        if not self.fits.ssr.any():
            doubts.append("The model fits every entity's outcome exactly. Check the formula.")
        return doubts


def _only_rounding(fits: EntityFits, columns: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
    """The last regressors that the others explain but for the noise of storage in single precision."""
    noise = np.array([rounding_noise(column, rows) for column in columns])
    roots = fits.root(len(columns)).reshape(-1, len(columns))
    return np.delete(np.arange(len(columns)), independent_columns(roots.T @ roots, noise=noise))


def left_out_doubts(kept: int, offered: int, use: str = "") -> list[str]:
    if kept >= 0.8 * offered:
        return []
    return [
        f"Only {kept:,} of {offered:,} entities are used{use and f' for {use}'}. The others are too short, "
        "constant or collinear, and the result does not speak for them."
    ]


def mean_and_cov(estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of (entity, coefficient), and its covariance from their spread."""
    return estimates.mean(axis=0), np.atleast_2d(np.cov(estimates, rowvar=False)) / len(estimates)
