"""`prodfn`: its specification, and the way from a sample to a result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, as_names, check_choice, check_integer, listing, unknown
from paneltools.core.formula import parse_list
from paneltools.core.panel import Panel
from paneltools.production.choice import solution_doubts, solution_frame
from paneltools.production.innovations import Innovations
from paneltools.production.result import METHODS, LawOfMotion, ProductionResult
from paneltools.production.sample import Prepared, check_gross_output, find_input, parse_inputs, prepare
from paneltools.production.second_stage import Solutions, Stages
from paneltools.resample.alignment import Alignment
from paneltools.resample.bootstrapped import BootstrappedSpec, covariance, drawn_setup

_COPY_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


@dataclass(frozen=True, kw_only=True)
class ProductionSpec(BootstrappedSpec[ProductionResult]):
    """The specification that `prodfn` returns without data."""

    formula: str
    state: tuple[str, ...]
    proxy: str
    method: str = "acf"
    share: str | None = None
    law_degree: int = 3
    form: str = "cobb_douglas"
    controls: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("state", "controls"):
            object.__setattr__(self, name, as_names(name, getattr(self, name)))
        check_choice("method", self.method, list(METHODS))
        check_choice("form", self.form, ["cobb_douglas", "translog"])
        check_integer("law_degree", self.law_degree, 1, 6)
        parse_list("controls", self.controls)
        self._check_method()
        self._check_roles()

    def _check_method(self) -> None:
        is_gnr = self.method == "gnr"
        if is_gnr and not isinstance(self.share, str):
            raise PanelError(
                'method="gnr" needs share=, the name of the log of the proxy\'s share of revenue.'
            )
        refusals = {
            'share= belongs to method="gnr". For markups, give it to fit.markups().': (
                self.share is not None and not is_gnr
            ),
            'form="translog" belongs to method="acf"; "gnr" has a flexible form of its own.': (
                self.form == "translog" and self.method != "acf"
            ),
            'form="translog" needs a first stage that can hold its squares. Give degree=2 or more.': (
                self.form == "translog" and self.degree < 2
            ),
            'method="wooldridge" has no correction for exit. Leave out exit=, or use another method.': (
                self.exit and self.method == "wooldridge"
            ),
        }
        for refusal, holds in refusals.items():
            if holds:
                raise PanelError(refusal)

    def _check_roles(self) -> None:
        inputs = parse_inputs(self.formula)[1]
        names = [factor.name for factor in inputs]
        if not self.state or not isinstance(self.proxy, str):
            raise PanelError(
                'Name at least one state input and exactly one proxy, as in state="k", proxy="m".'
            )
        state = [find_input(name, inputs) for name in self.state]
        if None in state:
            raise unknown("input in the formula for the state", self.state[state.index(None)], names)
        proxy = find_input(self.proxy, inputs)
        if proxy is not None:
            check_gross_output(self.method, self.proxy)
        if proxy in state or (proxy is None and self.method == "gnr"):
            raise PanelError(
                f'The proxy {self.proxy!r} must not be in state=, and for method="gnr" it must be one of the '
                f"inputs ({listing(names)}). Correct proxy= or the formula."
            )

    def _texts(self) -> list[str]:
        return [self.formula, self.proxy, self.share or "", *self.controls]

    def _panel(self, data: pd.DataFrame) -> Panel:
        # The result reads shares from the data later, and must not see what the user has changed since.
        return super()._panel(data.copy(deep=not _COPY_ON_WRITE) if isinstance(data, pd.DataFrame) else data)

    def _prepare(self, panel: Panel) -> Prepared:
        return prepare(self, panel)

    def _estimate(self, prepared: Prepared) -> ProductionResult:
        fit = self._point_fit(prepared)
        labels, coefs = fit.params.index, fit._coefs
        index = labels.append("translog " + coefs.index) if self.form == "translog" else labels
        task = partial(_draw, fit._solutions, self.form == "translog")
        panel, alignment = prepared.sample.panel, Alignment(fit)
        alignment.optional.update(prepared.model.controls)
        draws, doubts = self._draws(prepared, panel, task, index, alignment)
        params = draws.iloc[:, : len(labels)]
        return replace(
            fit,
            cov=covariance(params),
            draws=params,
            warnings=(*fit.warnings, *doubts, *_tail_doubts(params[prepared.model.inputs])),
            _setup=drawn_setup(draws, panel),
            _coef_errors=draws.iloc[:, len(labels) :].std().to_numpy(),
        )

    def _point_fit(self, prepared: Prepared) -> ProductionResult:
        stages = Stages(prepared.model, prepared.sample)
        return self._result(stages, stages.search())

    def _refit(self, prepared: Prepared, like: ProductionResult) -> ProductionResult:
        stages = Stages(prepared.model, prepared.sample, like._solutions.basis)
        # follow() fails by itself, and a fit without a root is followed to the draw's closest point.
        return replace(self._result(stages, stages.follow(like._solutions)), converged=True)

    def _point_estimates(self, prepared: Prepared, like: ProductionResult) -> pd.Series:
        return _draw(like._solutions, False, prepared)

    def _result(self, stages: Stages, found: Solutions) -> ProductionResult:
        model, sample, coefs = stages.model, stages.sample, found.coefs[0]
        params, omega = _params(stages, found), stages.productivity(coefs)
        slopes = np.array([found.basis.derivative(coefs, at) for at in range(len(model.inputs))])
        noise = sample.on_index(stages.first.noise, "resid")
        doubts = [*model.doubts, *stages.doubts, *solution_doubts(model, found)]
        if lost := model.labels.difference(params.index, sort=False).tolist():
            doubts.append(f"Controls that the other terms explain are left out: {listing(lost)}.")
        draws = pd.DataFrame(columns=params.index, dtype=float)
        return ProductionResult(
            spec=self,
            params=params,
            cov=covariance(draws),
            **sample.counts,
            resids=noise,
            converged=found.exact,
            warnings=tuple(doubts),
            productivity=sample.on_index(omega, "productivity"),
            elasticities=sample.on_index(found.basis.value(slopes, sample["inputs"]).T, model.inputs),
            law=_law(stages, coefs, omega),
            survival=sample.on_index(
                np.nan * omega if stages.survival is None else stages.survival, "survival"
            ),
            solutions=solution_frame(stages, found),
            npairs=len(sample.now),
            draws=draws,
            _learned=sample.panel.learned,
            _model=model,
            _sample=replace(sample, values={"output": sample["output"]}),
            _solutions=found,
            _coefs=_translog(model.inputs, found) if self.form == "translog" else params[model.inputs],
        )


def _params(stages: Stages, found: Solutions) -> pd.Series:
    values = np.concatenate([found.elasticities[0], stages.first.controls])
    params = pd.Series(values, stages.model.labels, name="estimate")
    return params.dropna() if np.isnan(values).any() else params


def _translog(inputs: list[str], found: Solutions) -> pd.Series:
    """The technology's coefficients on the raw logs and their products: its derivatives at zero."""
    coefs, origin = {}, found.basis(np.zeros((len(inputs), 1)))[:, 0]
    for term in filter(None, found.basis.terms):
        derivative = found.coefs[0]
        for at in term:
            derivative = found.basis.derivative(derivative, at)
        is_square = len(term) > len(set(term))
        name = f"{inputs[term[0]]}**2" if is_square else ":".join(inputs[at] for at in term)
        coefs[name] = origin @ derivative / math.factorial(term.count(term[0]))
    return pd.Series(coefs)


def _draw(like: Solutions, with_translog: bool, prepared: Prepared) -> pd.Series:
    stages = Stages(prepared.model, prepared.sample, like.basis)
    found = stages.follow(like)
    params = _params(stages, found)
    if with_translog:
        return pd.concat([params, _translog(prepared.model.inputs, found).add_prefix("translog ")])
    return params


def _law(stages: Stages, coefs: np.ndarray, omega: np.ndarray) -> LawOfMotion:
    now, before = omega[stages.sample.now], omega[stages.sample.before]
    rho = np.cov(now, before)[0, 1] / np.var(before, ddof=1)
    innovation = Innovations(stages.pairs).values(coefs[stages.first.unknown])
    return LawOfMotion(
        float(rho), float(np.sqrt(np.mean(innovation**2))), float(now.mean() - rho * before.mean())
    )


def _tail_doubts(draws: pd.DataFrame) -> list[str]:
    if len(draws) < 20:
        return []
    low, high = np.quantile(draws, [0.25, 0.75], axis=0)
    wild = draws.columns[draws.to_numpy().std(axis=0) > 3 * (high - low) / 1.349]
    return [
        f"A few bootstrap draws of {listing(wild)} lie far from the rest, a sign of weak identification. Normal "
        "intervals may mislead; see the quantiles of `draws`."
    ] * bool(len(wild))


def prodfn(
    formula: str,
    data: pd.DataFrame | None = None,
    *,
    state: str | Sequence[str],
    proxy: str,
    method: str = "acf",
    share: str | None = None,
    exit: str | bool | None = None,
    degree: int = 2,
    law_degree: int = 3,
    form: str = "cobb_douglas",
    controls: str | Sequence[str] = (),
    bootstrap: int = 200,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    subset: str | None = None,
    entity: str | None = None,
    time: str | None = None,
) -> Any:
    """A production function y = f(x) + c'gamma + omega + eps, where a proxy reveals productivity omega.

    A first stage separates omega from the noise eps. A second finds the f under which the innovation of
    omega's Markov process is unrelated to what the firm chose before it. The moments of "acf" and "gnr" can
    have several roots. Among those whose mean elasticities are all between 0 and 1, the one with the most
    persistent omega is reported, and `solutions` shows the others.

    Parameters
    ----------
    formula : str
        Log output on the logs of the inputs, such as ``"va ~ skilled + unskilled + k"``.
    data : DataFrame, optional
        The panel.
    state : str or list of str
        The inputs that are fixed a period ahead. The others are free.
    proxy : str
        The log of investment or of materials: a column, or a term such as ``"np.log(materials)"``.
    method : {"acf", "op", "lp", "wooldridge", "gnr"}
        Ackerberg-Caves-Frazer, Olley-Pakes, Levinsohn-Petrin, Wooldridge's 2SLS, or Gandhi-Navarro-Rivers.
        The last is for gross output, with the proxy among the inputs.
    share : str, optional
        For "gnr": the log of the proxy input's share of revenue.
    exit : bool or str, optional
        Correct for exit. True takes a last row before the panel's last period as an exit; a name is a column
        that is 1 in those rows. Not for "wooldridge".
    degree, law_degree : int
        The degrees of the first stage's polynomial and of omega's law of motion.
    form : {"cobb_douglas", "translog"}
        The translog, for "acf", adds the inputs' squares and products.
    controls : str or list of str
        Terms such as ``"C(year)"`` that shift output and are taken out of omega.
    bootstrap : int
        Draws of whole entities, each through every stage and following the chosen root; 0 skips the errors.
    seed, n_jobs, progress
        For the bootstrap. The draws depend on `seed` alone, and the estimates on none of these.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. Both rows of a pair of periods must meet it.
        Exits are those of the whole data.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    ProductionResult, or ProductionSpec without `data`

    References
    ----------
    Olley and Pakes (1996), Econometrica 64, 1263-1297. Levinsohn and Petrin (2003), Review of Economic Studies
    70, 317-341. Wooldridge (2009), Economics Letters 104, 112-114. Ackerberg, Caves and Frazer (2015),
    Econometrica 83, 2411-2451. Gandhi, Navarro and Rivers (2020), Journal of Political Economy 128, 2973-3016.

    Examples
    --------
    >>> data = pt.datasets.production_panel(firms=1000, design=2)
    >>> fit = pt.prodfn("y ~ l + k", data, state="k", proxy="m", method="lp", bootstrap=0)
    >>> fit.params.round(1).to_dict()
    {'l': 0.6, 'k': 0.4}
    """
    state, controls = as_names("state", state), as_names("controls", controls)
    spec = ProductionSpec(
        formula=formula,
        state=state,
        proxy=proxy,
        method=method,
        share=share,
        exit=exit,
        degree=degree,
        law_degree=law_degree,
        form=form,
        controls=controls,
        bootstrap=bootstrap,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
        subset=subset,
        entity=entity,
        time=time,
    )
    return spec._given(data)
