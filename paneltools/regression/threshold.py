"""Hansen's threshold regression with entity effects."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
import pandas as pd

from paneltools.core.design import Design, variable
from paneltools.core.errors import PanelError, check_between, check_choice, check_integer, listing
from paneltools.core.formula import Factor, parse_factor
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.spec import Spec
from paneltools.regression.covariance import covariance
from paneltools.regression.entity_sample import holds_past, own_lag_doubts
from paneltools.regression.equation import Equation, fit_equation
from paneltools.regression.fixed_effects import FeolsSpec
from paneltools.regression.groups import Groups
from paneltools.regression.sample import Sample
from paneltools.regression.threshold_result import ThresholdRegressionResult, ratio_limit
from paneltools.regression.threshold_search import CutSearch, Profile

_ONE_EFFECT = (
    'threshold_regression absorbs the entity effect and no other, and takes no instruments: write "y ~ x | firm". '
    "For time effects, add C(year) to the regressors."
)


@dataclass(frozen=True, kw_only=True)
class ThresholdRegressionSpec(Spec[ThresholdRegressionResult]):
    """The specification of `threshold_regression`."""

    formula: str
    threshold: str
    varying: str
    thresholds: int = 1
    trim: float = 0.05
    draws: int = 299
    bootstrap: str = "wild"
    seed: int = 0

    def __post_init__(self) -> None:
        model = self._within._model
        if len(model.effects) != 1 or model.endogenous or model.slopes:
            raise PanelError(_ONE_EFFECT)
        for option in ("threshold", "varying"):
            if not isinstance(getattr(self, option), str):
                raise PanelError(f'{option} takes one variable as text, such as "L(debt)".')
            parse_factor(getattr(self, option))
        if (self._varying,) not in model.exogenous.terms:
            raise PanelError(
                f"varying={self.varying!r} is not among the regressors, which are "
                f"{listing(model.exogenous.names)}. Add it to the formula."
            )
        check_integer("thresholds", self.thresholds, 1, 2)
        check_between("trim", self.trim, 0, 1 / (self.thresholds + 1))
        check_integer("draws", self.draws, 0, 1_000_000)
        check_choice("bootstrap", self.bootstrap, ["wild", "entities"])
        check_integer("seed", self.seed, 0)

    @property
    def _within(self) -> FeolsSpec:
        return FeolsSpec(formula=self.formula, _scope=self._scope)

    @property
    def _varying(self) -> Factor:
        return parse_factor(self.varying)

    def _texts(self) -> list[str]:
        return [self.formula, self.threshold]

    def _refit(self, prepared: Panel, like: ThresholdRegressionResult) -> ThresholdRegressionResult:
        return replace(self, draws=0)._estimate(prepared)

    def _estimate(self, prepared: Panel) -> ThresholdRegressionResult:
        prepared.require("threshold_regression", time=False)
        q = variable(parse_factor(self.threshold), prepared, self._scope)
        x = variable(self._varying, prepared, self._scope)
        linear = self._linear(prepared, q)
        sample, data = linear.sample, linear.solution.data
        order = np.argsort(q[sample.rows], kind="stable")
        rows, entities = sample.positions[order], Groups.of(sample.effects[0].codes[order])
        y, df = data.values[0, order], sample.nobs - len(entities)
        least = max(1, math.ceil(round(self.trim * sample.nobs, 6)))
        search = CutSearch.of(
            x[rows], q[rows], data.values[linear.solution.regressors][:, order], entities, least
        )

        steps = [self._profile(search, y)]
        models, last = [search], steps
        if self.thresholds == 2:
            models.append(search.given(steps[0].best))
            steps.append(self._profile(models[1], y))
            last = sorted([steps[1], self._profile(search.given(steps[1].best), y)], key=lambda one: one.best)
        tests = pd.DataFrame({"stat": [step.statistic(df) for step in steps]}, range(1, len(steps) + 1))
        tests["pvalue"] = np.nan
        for count, model in enumerate(models if self.draws else [], 1):
            draws = self._outcomes(y, model.resids(y), entities, prepared, rows)
            null = np.array([_statistic(search, one, count, df) for one in draws])
            tests.loc[count, "pvalue"] = (1 + (null >= tests["stat"][count]).sum()) / (1 + self.draws)
        ratios = [pd.Series(df * (one.ssr / one.ssr.min() - 1), q[rows[one.cuts]]) for one in last]
        cuts = [one.best for one in last]
        equation = fit_equation(_by_regime(sample, self._varying.name, q, q[rows[cuts]]))
        sizes = tuple(np.diff([-1, *cuts, sample.nobs - 1]).tolist())
        return self._result(equation, ratios, tests.rename_axis("thresholds"), sizes, least)

    def _linear(self, panel: Panel, q: np.ndarray) -> Equation:
        """The regression without a threshold, on the rows that have the threshold variable."""
        plain = self._within
        sample = plain._sample(plain._variables(panel), {"missing threshold variable": np.isnan(q)})
        effect, entities = sample.effects[0], Groups.of(panel.entity_codes[sample.rows])
        if len(effect) != len(entities) or not effect.is_nested_in(entities):
            raise PanelError(f"The entity is {panel.entity!r}. {_ONE_EFFECT}")
        if self.bootstrap == "entities" and self.draws and np.ptp(entities.sizes):
            raise PanelError('bootstrap="entities" needs a balanced panel. Use bootstrap="wild".')
        linear = fit_equation(sample)
        if self._varying.name not in sample.variables.exogenous.names:
            raise PanelError(
                f"varying={self.varying!r} must be numeric. For a True/False column, use I(1 * x)."
            )
        if self._varying.name not in linear.identified():
            raise PanelError(
                f"{self._varying.name!r} is constant within entities or collinear with other regressors, so it "
                "has no slope of its own. Choose another for varying=, or remove the others."
            )
        if linear.solution.is_exact:
            raise PanelError(
                "The model fits exactly without a threshold. Use more periods, or fewer regressors."
            )
        return linear

    def _profile(self, search: CutSearch, y: np.ndarray) -> Profile:
        if not len(search.cuts):
            raise PanelError(
                f"No value of {self.threshold} leaves {search.least:,} rows and some variation of "
                f"{self.varying} in every regime. Lower trim or thresholds, or use a variable with more values."
            )
        profile = search.profile(y)
        if profile.ssr.min() <= 1e-12 * profile.without:
            raise PanelError(
                "The model fits exactly at a threshold, so it cannot be tested. Use more periods."
            )
        return profile

    def _outcomes(
        self, y: np.ndarray, resids: np.ndarray, entities: Groups, panel: Panel, rows: np.ndarray
    ) -> Iterator[np.ndarray]:
        """Bootstrap outcomes: the smaller model's fit, plus its residuals changed by whole entities."""
        rng, fitted, count = np.random.default_rng(self.seed), y - resids, len(entities)
        if self.bootstrap == "wild":
            for _ in range(self.draws):
                yield fitted + resids * rng.choice([-1.0, 1.0], count)[entities.codes]
            return
        grid = np.lexsort((rows if panel.time is None else panel.periods[rows], entities.codes)).reshape(
            count, -1
        )
        for _ in range(self.draws):
            outcome = fitted.copy()
            outcome[grid] += resids[grid[rng.integers(count, size=count)]]
            yield outcome

    def _result(
        self,
        equation: Equation,
        ratios: list[pd.Series],
        tests: pd.DataFrame,
        sizes: tuple[int, ...],
        least: int,
    ) -> ThresholdRegressionResult:
        sample, solution = equation.sample, equation.solution
        dependence = self._within._dependence(sample)
        errors, index = covariance(solution, sample, dependence), pd.Index(solution.names)
        sets = [one.index[one <= ratio_limit(0.95)] for one in ratios]
        thresholds = pd.DataFrame(
            [(one.idxmin(), inside[0], inside[-1]) for one, inside in zip(ratios, sets, strict=True)],
            pd.RangeIndex(1, len(ratios) + 1, name="threshold"),
            ["estimate", "lower", "upper"],
        )
        doubts = [*equation.doubts(), *errors.doubts, *dependence.doubts()]
        doubts += own_lag_doubts(sample.variables.model.outcome, sample.variables.exogenous)
        if holds_past(parse_factor(self.threshold), sample.variables.model.outcome):
            doubts.append(
                "The threshold variable is a lag of the outcome, which biases this estimator and its test in a "
                "short panel. Use an exogenous one."
            )
        if 0 < self.draws < 19:
            doubts.append(f"With {self.draws} draws the test cannot reject at 5%. Pass draws=299.")
        elif (pvalue := tests["pvalue"].iloc[-1]) > 0.05:
            doubts.append(
                f"The test does not support {'a' if len(tests) == 1 else 'a second'} threshold (p = {pvalue:.3f}). "
                "The search makes slopes differ even without one, so do not compare them by their errors."
            )
        if min(sizes) == least:
            doubts.append("A threshold lies at the edge of the values searched. Compare a smaller trim.")
        return ThresholdRegressionResult(
            spec=self,
            params=pd.Series(solution.coefficients, index, name="estimate"),
            cov=pd.DataFrame(errors.matrix, index, index),
            **sample.counts,
            resids=sample.on_index(equation.resids, "resid"),
            df_resid=errors.df,
            warnings=tuple(doubts),
            thresholds=thresholds,
            tests=tests,
            regime_sizes=sizes,
            ssr=float(solution.resids @ solution.resids),
            collinear=tuple(equation.collinear),
            _ratios=tuple(ratios),
            _setup=dependence.setup(self._within._model.effect_names),
        )


def _statistic(search: CutSearch, y: np.ndarray, count: int, df: int) -> float:
    """The test of `count` thresholds against one fewer."""
    if count == 2:
        search = search.given(search.profile(y).best)
    return search.profile(y).statistic(df) if len(search.cuts) else 0.0


def _by_regime(sample: Sample, name: str, q: np.ndarray, thresholds: np.ndarray) -> Sample:
    """With a column for each regime in place of the regressor `name`."""
    old, regimes = sample.variables.exogenous, np.searchsorted(thresholds, q)
    at, numbers = old.names.index(name), range(len(thresholds) + 1)
    names, columns, terms = list(old.names), list(old.columns), list(old.terms)
    names[at : at + 1] = [f"{name}[{number + 1}]" for number in numbers]
    columns[at : at + 1] = [old.columns[at] * (regimes == number) for number in numbers]
    terms[at : at + 1] = [old.terms[at] for _ in numbers]
    return replace(
        sample, variables=replace(sample.variables, exogenous=Design(names, columns, terms, old.nrows))
    )


@overload
def threshold_regression(
    formula: str, *, threshold: str, varying: str, thresholds: int = 1, trim: float = 0.05, draws: int = 299,
    bootstrap: str = "wild", seed: int = 0, subset: str | None = None, entity: Entity = None,
    time: str | None = None
) -> ThresholdRegressionSpec: ...  # fmt: skip
@overload
def threshold_regression(
    formula: str, data: pd.DataFrame, *, threshold: str, varying: str, thresholds: int = 1,
    trim: float = 0.05, draws: int = 299, bootstrap: str = "wild", seed: int = 0, subset: str | None = None,
    entity: Entity = None, time: str | None = None
) -> ThresholdRegressionResult: ...  # fmt: skip
def threshold_regression(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    threshold: str,
    varying: str,
    thresholds: int = 1,
    trim: float = 0.05,
    draws: int = 299,
    bootstrap: str = "wild",
    seed: int = 0,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Hansen's regression y = b_1 x 1(q <= g) + b_2 x 1(q > g) + z'c + entity effect + e, with g unknown [1]_.

    g minimises the within sum of squares over every value of q. The errors are clustered by entity. The
    regressors and q must be strictly exogenous.

    Parameters
    ----------
    formula : str
        ``"y ~ x + z | firm"``. Only the entity effect is absorbed; for time effects, add ``C(year)``.
    data : DataFrame, optional
        The rows. Without them the specification is returned.
    threshold, varying : str
        The variable q, and the regressor x whose slope changes. Its terms are ``x[1]``, ``x[2]``, ...
    thresholds : {1, 2}
        With two, the second is found given the first, and the first is then found again.
    trim : float
        The least share of the rows in each regime.
    draws, seed : int
        For the tests' p-values; 0 draws skips them.
    bootstrap : {"wild", "entities"}
        Give each entity's residuals a random sign; or, as Hansen does, redraw them among the entities, which
        needs a balanced panel and errors whose variance does not depend on the regressors.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Rows outside it still give lags.
    entity, time : str, optional
        The columns, if the index does not give them. The time is needed only by lags.

    Returns
    -------
    ThresholdRegressionResult, or ThresholdRegressionSpec without `data`
        The result adds `thresholds`, `tests`, `regime_sizes`, `ssr` and `plot()`.

    References
    ----------
    .. [1] Hansen (1999), "Threshold effects in non-dynamic panels", Journal of Econometrics 93, 345-368.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=200)
    >>> data["ik"] += 0.5 * data["cfk"] * (data["ds"] > 0)
    >>> fit = pt.threshold_regression("ik ~ cfk + ds | firm", data, threshold="ds", varying="cfk", draws=99)
    >>> list(fit.params.index), fit.tests["pvalue"].tolist()
    (['cfk[1]', 'cfk[2]', 'ds'], [0.01])
    """
    spec = ThresholdRegressionSpec(
        formula=formula,
        threshold=threshold,
        varying=varying,
        thresholds=thresholds,
        trim=trim,
        draws=draws,
        bootstrap=bootstrap,
        seed=seed,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
