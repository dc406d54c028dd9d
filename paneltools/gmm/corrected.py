"""`dpbc`: the within estimator of a dynamic equation, with its bias removed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.columns import group_sums
from paneltools.core.design import design, variable
from paneltools.core.errors import PanelError, check_size, listing
from paneltools.core.formula import parse_equation, split_outside_brackets
from paneltools.core.keys import Entity
from paneltools.core.linalg import RANK_TOLERANCE, contrasts, independent_columns, rounding_noise
from paneltools.core.panel import Panel
from paneltools.core.result import Setup
from paneltools.core.rows import RowsUsed
from paneltools.core.snapshot import Snapshot
from paneltools.core.spec import Spec
from paneltools.gmm.corrected_root import Spells, corrected_within
from paneltools.gmm.doubts import collinear_doubts
from paneltools.gmm.dynamic_result import DynamicResult, lag_orders
from paneltools.gmm.layout import dummy_name
from paneltools.gmm.model import Model
from paneltools.gmm.own_lags import lags_by_hand

FEW_CLUSTERS = 20
NO_ROOT = (
    "The corrected moments have no root, as is common near a unit root. These estimates come closest to one, and "
    "have no standard errors. Use dpgmm, and read its weak_iv sets."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CorrectedResult(DynamicResult):
    """A `dpbc` fit. `resids` are net of each spell's mean, and `converged` says whether the moments have a root."""

    def _title(self) -> str:
        return "Bias-corrected within estimator"

    def _description(self) -> dict[str, Any]:
        return {
            "Dependent variable": self._dependent(),
            "Time effects": "yes" if self._model.time_effects else "no",
            "Standard errors": self._setup.describe_errors(),
        }


@dataclass(frozen=True, kw_only=True)
class CorrectedSpec(Spec[CorrectedResult]):
    """A `dpbc` model without data."""

    formula: str
    time_effects: bool = True
    cluster: str | None = None

    def __post_init__(self) -> None:
        self._model  # noqa: B018 (building it checks the formula and the options)

    @cached_property
    def _model(self) -> Model:
        """The equation, as GMM's options would state it."""
        if len(split_outside_brackets(self.formula, "|")) > 1:
            raise PanelError(
                'dpbc takes no instruments and removes the entity effects itself. Drop the part after "|", or use '
                "dpgmm if a regressor is not strictly exogenous."
            )
        dependent, terms = parse_equation(self.formula)
        if (dependent,) in terms:
            raise PanelError(f"{dependent.name} is on both sides. On the right, write L({dependent.text}).")
        return Model(
            equations=((dependent, terms),),
            groups=(),
            system=False,
            transform="fd",
            steps=1,
            time_effects=self.time_effects,
            cov="robust",
            cluster=self.cluster,
        )

    def _estimate(self, prepared: Panel) -> CorrectedResult:
        panel, scope = prepared, self._scope
        panel.require("A dynamic panel model")
        model = replace(self._model, aliases=lags_by_hand(self._model, self._model.regressors, panel, scope))
        dependent, lags = model.equations[0][0], _own_lags(model)
        y, x = variable(dependent, panel, scope), design(model.regressors, panel, scope)
        used = RowsUsed.of(panel, {"missing value or lag": np.isnan(y) | ~x.complete})
        used, spells = _spells(used, max(lags.values()))
        x, rows = x.within(used.rows), used.positions

        periods = np.unique(panel.periods[rows]) if self.time_effects else np.empty(0, dtype=int)
        dummies = [dummy_name(panel, period) for period in periods[1:]]
        if self.time_effects:
            panel.learned.record_dummies("periods", dummies, periods[0])
        names = [dependent.name, *x.names, *dummies]
        check_size(3 * len(rows) * len(names), "The regressors and period dummies", "Use time_effects=False.")
        levels = np.c_[y[rows], x.matrix(rows), np.equal.outer(panel.periods[rows], periods[1:])]
        values = spells.demeaned(levels)
        noise = np.r_[[rounding_noise(one, rows) for one in (y, *x.columns)], np.zeros(len(dummies))]
        gram, ntyped = values.T @ values, 1 + len(x.names)
        own = [names.index(name) for name in lags]
        kept = _independent(gram, (levels**2).sum(axis=0), noise, own, ntyped, names)
        lost = [at for at in range(1, ntyped) if at not in kept]
        panel.learned.contrasts.update(contrasts(gram, noise, names, kept, lost))
        if len(rows) <= len(kept) + len(spells.lengths):
            raise PanelError(
                f"{len(rows):,} rows are too few for {len(kept)} coefficients and {len(spells.lengths):,} effects. "
                "Use fewer regressors or time_effects=False, or add entities."
            )

        others = [at for at in kept if at not in own]
        root = corrected_within(values[:, 0], values[:, own], values[:, others], list(lags.values()), spells)
        clusters = panel.unit_groups(self.cluster)[panel.entity_codes[rows[np.cumsum(spells.lengths) - 1]]]
        if (nclusters := len(np.unique(clusters))) < 2:
            raise PanelError(
                "Robust errors need at least two entities or clusters, and the usable rows have one."
            )
        doubts = collinear_doubts(dependent.name, [names[at] for at in lost])
        order, index = np.argsort([*own, *others]), pd.Index([names[at] for at in kept])
        if root.influence is None:
            cov = np.full((len(kept), len(kept)), np.nan)
            doubts.append(NO_ROOT)
        else:
            influence = group_sums(root.influence[:, order], clusters, clusters.max() + 1)
            cov = influence.T @ influence
            if nclusters < FEW_CLUSTERS:
                doubts.append(f"With {nclusters} entities or clusters, standard errors are often too small.")
        if root.resids @ root.resids < 1e-20 * gram[0, 0]:
            doubts.append(
                f"The equation of {dependent.name} fits exactly, so its standard errors are only rounding. "
                "Look for an accounting identity among the variables."
            )
        effects = (panel.entity, panel.time) if self.time_effects else (panel.entity,)
        return CorrectedResult(
            spec=self,
            params=pd.Series(root.coefs[order], index, name="estimate"),
            cov=pd.DataFrame(cov, index, index),
            **used.counts,
            resids=used.on_index(root.resids, dependent.name),
            converged=root.influence is not None,
            warnings=tuple(doubts),
            _setup=Setup(tuple(map(str, effects)), f"clustered by {self.cluster or panel.entity}", nclusters),
            _model=model,
            _equation=0,
            _automatic=[name for name in dummies if name in index],
            _source=replace(Snapshot.of(panel), units=np.arange(panel.nunits) if panel.is_draw else None),
        )


def _own_lags(model: Model) -> dict[str, int]:
    """The regressors that are lags of y, each with its order."""
    dependent = model.equations[0][0]
    if tangled := model.tangled(0):
        raise PanelError(
            f"{listing(tangled)} holds {dependent.name} of another period but is not simply its lag, so the bias "
            "has no known form. Use dpgmm."
        )
    if not (lags := lag_orders(model, 0)):
        raise PanelError(
            f"dpbc corrects the bias that a lag of {dependent.name} brings, and the formula has none. Add "
            f"L({dependent.text}), or use feols."
        )
    return lags


def _spells(used: RowsUsed, order: int) -> tuple[RowsUsed, Spells]:
    """The rows of the spells that are longer than `order`."""
    panel, rows = used.panel, used.positions
    rows = rows[np.lexsort((panel.periods[rows], panel.entity_codes[rows]))]
    starts = np.ones(len(rows), dtype=bool)
    starts[1:] = (np.diff(panel.entity_codes[rows]) != 0) | (np.diff(panel.periods[rows]) != 1)
    lengths = np.diff(np.flatnonzero(starts), append=len(rows))
    if not (is_long := lengths > order).any():
        raise PanelError(
            f"Too few periods: dpbc needs {order + 1} complete rows in a row, lags included, and no entity has "
            f"them. {used.losses()} {panel.calendar.describe()}. Use fewer lags, or data with more periods."
        )
    used, lengths = used.only(rows[np.repeat(is_long, lengths)], "too short a spell"), lengths[is_long]
    return used, Spells(np.repeat(np.arange(len(lengths)), lengths), lengths)


def _independent(
    gram: np.ndarray, squares: np.ndarray, noise: np.ndarray, own: list[int], ntyped: int, names: list[str]
) -> list[int]:
    """The regressors that have an estimate. Column 0 is y, and `squares` are those before demeaning."""
    floor = np.maximum(RANK_TOLERANCE * np.diag(gram), 1e-26 * squares)
    if gram[0, 0] <= floor[0]:
        raise PanelError(f"{names[0]} does not vary within entities, so there is nothing to explain.")
    # As in dpgmm, the dummies go first: a regressor that they explain has no estimate.
    order = [*range(len(gram) - 1, ntyped - 1, -1), *own, *(at for at in range(1, ntyped) if at not in own)]
    kept = sorted(
        order[at] for at in independent_columns(gram[np.ix_(order, order)], floor[order], noise[order])
    )
    if lost := [names[at] for at in own if at not in kept]:
        raise PanelError(
            f"{listing(lost)} is collinear with the entity effects, the period dummies or another lag, so its bias "
            "cannot be corrected. Drop a repeated lag, add entities, or use time_effects=False."
        )
    return kept


@overload
def dpbc(
    formula: str, *, time_effects: bool = True, cluster: str | None = None, subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> CorrectedSpec: ...  # fmt: skip
@overload
def dpbc(
    formula: str, data: pd.DataFrame, *, time_effects: bool = True, cluster: str | None = None,
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> CorrectedResult: ...  # fmt: skip
def dpbc(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    time_effects: bool = True,
    cluster: str | None = None,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """The within estimator of a dynamic panel with its bias removed, as Stata's ``xtdpdbc, fe vce(robust)``.

    The model is y(i,t) = r_1 y(i,t-1) + ... + r_p y(i,t-p) + x(i,t)'b + effect(i) + e(i,t), with x strictly
    exogenous and e serially uncorrelated. It needs no instruments. Each *spell* of T consecutive complete rows is
    demeaned, and adds v c_l / T to the least-squares moment of lag l. Here v = sum e^2 / (T - 1), and
    c_l = sum over s < T - l of (T - l - s) f(s), for the impulse response f [1]_.

    Near a unit root the moments may have no root. The fit then warns, and its errors are NaN.

    Parameters
    ----------
    formula : str
        ``"y ~ L(y, 1:2) + x"``, with at least one lag of y.
    data : DataFrame, optional
        The panel. Without it the specification is returned.
    time_effects : bool
        Add period dummies.
    cluster : str, optional
        A column that groups whole entities. By default errors are clustered by entity.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The columns, if they are not the index.

    Returns
    -------
    CorrectedResult, or CorrectedSpec without `data`

    References
    ----------
    .. [1] Breitung, Kripfganz and Hayakawa (2022), Econometrics and Statistics 24, 116-132.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=300)  # simulated
    >>> within = pt.feols("ik ~ L(ik) + ds | firm + year", data)
    >>> bool(pt.dpbc("ik ~ L(ik) + ds", data).params["L1.ik"] > within.params["L1.ik"])
    True
    """
    spec = CorrectedSpec(
        formula=formula, time_effects=time_effects, cluster=cluster, subset=subset, entity=entity, time=time
    )
    return spec._given(data)
