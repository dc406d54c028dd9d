"""Random effects, with Mundlak's regression and the Hausman test that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_choice, check_flags
from paneltools.core.inference import HypothesisTest, chi2_test, wald_test
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.spec import Spec
from paneltools.regression.covariance import covariance
from paneltools.regression.entity_means import EntityMeans, check_plain
from paneltools.regression.entity_sample import own_lag_doubts
from paneltools.regression.fixed_effects import FeolsSpec
from paneltools.regression.least_squares import Projected, Solution, solve
from paneltools.regression.random_effects_result import RandomEffectsResult, contrast_test

FEW_FOR_HAUSMAN = 50  # entities
NO_EFFECTS = "The variance of the entity effects is estimated at 0, so this is pooled least squares."


@dataclass(frozen=True, kw_only=True)
class RandomEffectsSpec(Spec[RandomEffectsResult]):
    """The specification of `random_effects`."""

    formula: str
    cov: str = "cluster"
    cluster: tuple[str, ...] = ()
    mundlak: bool = False

    def __post_init__(self) -> None:
        check_plain(self.formula, "random_effects")
        check_choice("cov", self.cov, ["cluster", "robust", "classical"])
        check_flags(mundlak=self.mundlak)
        object.__setattr__(self, "cluster", self._pooled.cluster)

    @property
    def _pooled(self) -> FeolsSpec:
        return FeolsSpec(formula=self.formula, cov=self.cov, cluster=self.cluster, _scope=self._scope)

    def _estimate(self, prepared: Panel) -> RandomEffectsResult:
        parts = EntityMeans.of(self._pooled, prepared, "random_effects")
        sample, entities, regressors = parts.pooled.sample, parts.entities, parts.pooled.solution.regressors
        within = parts.less_means(1.0)
        varying = [column for column in regressors if not within.is_absorbed(column)]
        fixed = solve(within, 0, within.independent(varying))
        sigma_u, sigma_e = _components(parts, fixed)
        theta = 1 - sigma_e / np.sqrt(entities.sizes * sigma_u**2 + sigma_e**2)

        data = _with_means(parts, theta, varying)
        first_mean = len(within.names)
        plain = solve(data, 0, regressors)
        mundlak = solve(data, 0, data.independent([*regressors, *range(first_mean, len(data.names))]))
        dependence = self._pooled._dependence(sample)
        errors = covariance(mundlak, sample, dependence)
        means = slice(len(regressors), None)
        tested = [varying[column - first_mean] for column in mundlak.regressors[means]]
        hausman, hausman_doubts = self._hausman(
            parts, tested, mundlak.coefficients[means], errors.matrix[means, means]
        )
        if not self.mundlak:
            errors = covariance(plain, sample, dependence)
        solution = mundlak if self.mundlak else plain

        doubts = [*parts.pooled.doubts(), *errors.doubts, *dependence.doubts()]
        doubts += dependence.lone_doubts(parts.pooled.columns(), sample.rows)
        doubts += own_lag_doubts(sample.variables.model.outcome, sample.variables.exogenous)
        if sigma_u == 0:
            doubts.append(NO_EFFECTS)
        left = theta * np.bincount(entities.codes, solution.resids) / entities.sizes
        index = pd.Index(solution.names)
        return RandomEffectsResult(
            spec=self,
            params=pd.Series(solution.coefficients, index, name="estimate"),
            cov=pd.DataFrame(errors.matrix, index, index),
            **sample.counts,
            resids=sample.on_index(solution.resids - left[entities.codes], "resid"),
            warnings=(*doubts, *hausman_doubts),
            sigma_u=sigma_u,
            sigma_e=sigma_e,
            hausman=hausman,
            hausman_contrast=_contrast(fixed, plain, sigma_e, varying, tested),
            breusch_pagan=_breusch_pagan(parts),
            collinear=tuple(parts.pooled.collinear),
            _setup=dependence.setup(()),
        )

    def _hausman(
        self, parts: EntityMeans, tested: list[int], estimates: np.ndarray, cov: np.ndarray
    ) -> tuple[HypothesisTest, list[str]]:
        """The Wald test of the means of the `tested` columns, and what a reader must know of it."""
        test = wald_test(estimates, cov)
        if test.df < len(tested):
            doubt = "There are too few clusters for the Hausman test. Use fewer regressors."
            return HypothesisTest(np.nan, len(tested), np.nan), [doubt]
        if not test.pvalue < 0.05:
            return test, []
        variables = parts.pooled.sample.variables
        coding = variables.panel.learned.codings[variables.model.exogenous]
        numeric = [coding.levels.keys().isdisjoint(coding.terms[parts.data.names[one]]) for one in tested]
        narrow = wald_test(estimates[numeric], cov[np.ix_(numeric, numeric)])
        if narrow.pvalue >= 0.05:
            return test, [
                "The Hausman test rejects only through the means of dummies; without them p = "
                f"{narrow.pvalue:.3f}. That is often spurious when few entities lack some periods or categories."
            ]
        found = f"The Hausman test rejects random effects (p = {test.pvalue:.3f})"
        if len(parts.entities) < FEW_FOR_HAUSMAN:
            return test, [
                f"{found}, but with {len(parts.entities)} entities it does so too often. Compare feols."
            ]
        if self.mundlak:
            return test, []
        return test, [
            f"{found}, so these slopes are probably biased. Use mundlak=True, or fixed effects in feols."
        ]


def _components(parts: EntityMeans, fixed: Solution) -> tuple[float, float]:
    """Swamy and Arora's standard deviations of the effects and of the rest."""
    from linearmodels import RandomEffects

    parts.between_columns()
    df = len(fixed.resids) - len(parts.entities) - len(fixed.regressors)
    if df <= 0 or fixed.is_exact:
        raise PanelError(
            "The entity effects and regressors fit the outcome exactly, so the error's variance cannot be "
            "estimated. Use more periods, or between for an outcome that does not vary within entities."
        )
    outcome, regressors, scales = parts.for_linearmodels(parts.pooled.solution.regressors)
    with np.errstate(all="ignore"):  # in statistics of fit that go unused
        variances = RandomEffects(outcome, regressors).fit().variance_decomposition
    effects, rest = scales[0] ** 2 * variances[["Effects", "Residual"]]
    # Where no regressor varies within entities, linearmodels 7.1 spends degrees of freedom on their rounding.
    exact = fixed.resids @ fixed.resids / df
    if effects > 0:
        effects = max(effects + (rest - exact) * np.mean(1 / parts.entities.sizes), 0)
    return float(np.sqrt(effects)), float(np.sqrt(exact))


def _with_means(parts: EntityMeans, theta: np.ndarray, varying: list[int]) -> Projected:
    """The columns less theta of their means, followed by the same transform of the `varying` ones' means."""
    data = parts.less_means(theta)
    values = np.vstack([data.values, ((1 - theta) * parts.means[varying])[:, parts.entities.codes]])
    sources = [*range(len(data.names)), *varying]
    shrunk = (1 - theta.max()) ** 2  # what the transform leaves of a column that is constant within entities
    return replace(
        data,
        names=[*data.names, *(f"mean.{data.names[column]}" for column in varying)],
        values=values,
        gram=values @ values.T,
        means=data.means[sources],
        squares=data.squares[sources],
        floors=shrunk * data.floors[sources],
        noise=shrunk * data.noise[sources],
    )


def _contrast(
    fixed: Solution, random: Solution, sigma_e: float, varying: list[int], tested: list[int]
) -> HypothesisTest:
    """Over the `tested` columns that fixed effects identify."""
    lost = [column for column in varying if column not in fixed.regressors]
    mixed = fixed.data.contrasts(fixed.regressors, lost)
    shared = [one for one in tested if one in fixed.regressors and fixed.data.names[one] not in mixed]
    own, its = ([solution.regressors.index(column) for column in shared] for solution in (fixed, random))
    variance = random.resids @ random.resids / (len(random.resids) - len(random.regressors))
    return contrast_test(
        fixed.coefficients[own] - random.coefficients[its],
        sigma_e**2 * fixed.bread[np.ix_(own, own)],
        variance * random.bread[np.ix_(its, its)],
    )


def _breusch_pagan(parts: EntityMeans) -> HypothesisTest:
    resids, sizes = parts.pooled.solution.resids, parts.entities.sizes
    excess = (np.bincount(parts.entities.codes, resids) ** 2).sum() / (resids @ resids) - 1
    return chi2_test((len(resids) * excess) ** 2 / (2 * (sizes @ sizes - len(resids))), 1)


@overload
def random_effects(
    formula: str, *, cov: str = "cluster", cluster: str | Sequence[str] | None = None, mundlak: bool = False,
    subset: str | None = None, entity: Entity = None, time: str | None = None
) -> RandomEffectsSpec: ...  # fmt: skip
@overload
def random_effects(
    formula: str, data: pd.DataFrame, *, cov: str = "cluster", cluster: str | Sequence[str] | None = None,
    mundlak: bool = False, subset: str | None = None, entity: Entity = None, time: str | None = None
) -> RandomEffectsResult: ...  # fmt: skip
def random_effects(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    cov: str = "cluster",
    cluster: str | Sequence[str] | None = None,
    mundlak: bool = False,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Feasible GLS of y = x'b + u_i + e, where u is uncorrelated with x, as Stata's ``xtreg, re``.

    It is least squares on each variable less theta of its entity mean, where
    theta = 1 - sigma_e / sqrt(T sigma_u² + sigma_e²) and the variances are Swamy and Arora's [1]_. The p-values
    are normal.

    Parameters
    ----------
    formula : str
        ``"y ~ x + z"``. There is always an ``Intercept``. For time effects, add ``C(year)``.
    data : DataFrame, optional
        The rows. Without them the specification is returned.
    cov : {"cluster", "robust", "classical"}
        As in `feols`. Stata's ``vce(robust)`` clusters by entity here, and so is the default.
    cluster : str or list of two, optional
        The cluster columns; by default the entity.
    mundlak : bool
        Add the entity mean ``mean.x`` of each regressor that varies within entities [2]_. Its slope is then
        that of fixed effects, and traits that do not vary keep a coefficient.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The columns, if the index does not give them. The time is needed only by lags.

    Returns
    -------
    RandomEffectsResult, or RandomEffectsSpec without `data`
        The result adds `sigma_u`, `sigma_e`, `hausman`, `hausman_contrast` and `breusch_pagan`.

    References
    ----------
    .. [1] Swamy and Arora (1972), Econometrica 40, 261-275.
    .. [2] Mundlak (1978), Econometrica 46, 69-85.

    Examples
    --------
    >>> fit = pt.random_effects("ik ~ cfk", pt.datasets.investment_panel(firms=200), mundlak=True)
    >>> list(fit.params.index), fit.hausman.df
    (['Intercept', 'cfk', 'mean.cfk'], 1)
    """
    spec = RandomEffectsSpec(
        formula=formula,
        cov=cov,
        cluster=as_names("cluster", cluster),
        mundlak=mundlak,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
