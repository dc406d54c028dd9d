"""The public function, and the specification behind it."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, overload

import pandas as pd

from paneltools.core.errors import PanelError, check_between, check_choice, check_flags, check_integer, warn
from paneltools.core.keys import Entity
from paneltools.core.panel import Panel
from paneltools.core.parallel import check_workers
from paneltools.core.portable import Portable
from paneltools.core.spec import Spec
from paneltools.structural.indirect import arguments
from paneltools.structural.indirect.auxiliary import Item, panel_names, read_items
from paneltools.structural.indirect.checkpoint import Checkpoint
from paneltools.structural.indirect.layout import in_order
from paneltools.structural.indirect.problem import set_up
from paneltools.structural.indirect.result import IndirectResult
from paneltools.structural.indirect.run import estimate as run
from paneltools.structural.indirect.search import OPTIMIZERS
from paneltools.structural.indirect.simulator import check_model, is_function
from paneltools.structural.indirect.target import Matrix


@dataclass(frozen=True, kw_only=True)
class IndirectSpec(Portable, Spec[IndirectResult]):
    """An estimation without its data. The fields are the arguments of `indirect_inference`."""

    model: Any
    auxiliary: tuple[Item, ...]
    estimate: arguments.Bounds
    simulations: int
    weight: str | Matrix
    moments: arguments.Numbers | None
    moment_cov: Matrix | None
    draws: int
    block: int | None
    cluster: str | None
    simulate_options: tuple[tuple[str, Any], ...] = field(hash=False)  # may hold a frame
    match_rows: bool
    start: arguments.Numbers
    starts: int
    optimizer: str | Callable[..., Any]
    step: float
    seed: int
    checkpoint: str | os.PathLike[str] | None = field(compare=False)
    n_jobs: int | None = field(compare=False)
    progress: bool | None = field(compare=False)

    def __post_init__(self) -> None:
        items, bounds = read_items(self.auxiliary), arguments.read_bounds(self.estimate)
        entity, time = panel_names(items, self.entity, self.time)
        read = {
            "auxiliary": items,
            "estimate": bounds,
            "entity": entity,
            "time": time,
            "start": arguments.read_start(self.start, bounds),
            "moments": None if self.moments is None else arguments.read_published(self.moments),
            "moment_cov": None if self.moment_cov is None else Matrix.read("moment_cov", self.moment_cov),
            "weight": self.weight if isinstance(self.weight, str) else Matrix.read("weight", self.weight),
            "simulate_options": tuple(
                arguments.pairs("simulate_options", self.simulate_options, '{"firms": 400}')
            ),
        }
        for name, value in read.items():
            object.__setattr__(self, name, value)
        check_model(self.model, tuple(dict(bounds)))
        self._check_options()

    def _check_options(self) -> None:
        check_integer("simulations", self.simulations, 1, 100_000)
        check_integer("draws", self.draws, 2)
        check_integer("starts", self.starts, 1, 10_000)
        check_integer("seed", self.seed, 0)
        check_between("step", self.step, 0, 0.5)
        check_flags(match_rows=self.match_rows)
        check_workers(self.n_jobs, self.progress)
        if isinstance(self.weight, str):
            check_choice("weight", self.weight, ["optimal", "diagonal", "identity"])
        if not callable(self.optimizer):
            check_choice("optimizer", self.optimizer, OPTIMIZERS)
        if self.block is not None:
            check_integer("block", self.block, 1)
            if self.cluster is not None:
                raise PanelError(
                    "block draws periods and cluster draws groups of entities. Give one of them."
                )
        if self.checkpoint is not None and not isinstance(self.checkpoint, str | os.PathLike):
            raise PanelError(
                f'checkpoint is the path of a file, such as "run.json", not {self.checkpoint!r}.'
            )
        if "seed" in dict(self.simulate_options) and not is_function(self.model):
            raise PanelError(
                "simulate_options cannot hold the seed, as each simulation has its own. Pass seed=."
            )
        if self.moments is not None and self.moment_cov is None and self.weight in ("optimal", "diagonal"):
            raise PanelError(
                f"The {self.weight} weight needs the covariance of the published moments. Give moment_cov=, or "
                'use weight="identity" and go without standard errors.'
            )

    def _estimate(self, prepared: Panel | None) -> IndirectResult:
        if prepared is not None and self.moments is not None:
            raise PanelError("Published moments stand in place of data. Give data or moments, not both.")
        if prepared is not None and prepared.is_part and self.checkpoint is not None:
            raise PanelError(
                "A checkpoint holds one estimation, so it cannot serve several parts of the data. Leave it out, or "
                "estimate each part in a call of its own, with its own file."
            )
        store = Checkpoint(self.checkpoint)
        return run(set_up(self, None if prepared is None else in_order(prepared)), store)

    def _refit(self, prepared: Panel, like: IndirectResult) -> IndirectResult:
        return replace(self, start=like.params, starts=1, checkpoint=None, progress=False)._estimate(prepared)


@overload
def indirect_inference(
    model: Any, *, auxiliary: Any = (), estimate: Mapping[str, tuple[float, float]] | None = None,
    simulations: int = 100, weight: Any = "optimal", draws: int = 500, block: int | None = None,
    cluster: str | None = None, simulate_options: Mapping[str, Any] | None = None, match_rows: bool = True,
    start: Mapping[str, float] | pd.Series | None = None, starts: int = 3,
    optimizer: str | Callable[..., Any] = "least_squares", step: float = 0.02,
    checkpoint: str | os.PathLike[str] | None = None, seed: int = 0, n_jobs: int | None = None,
    progress: bool | None = None, subset: str | None = None, entity: Entity = None, time: str | None = None
) -> IndirectSpec: ...  # fmt: skip
@overload
def indirect_inference(
    model: Any, data: pd.DataFrame | None = None, auxiliary: Any = (),
    estimate: Mapping[str, tuple[float, float]] | None = None, *, simulations: int = 100,
    weight: Any = "optimal", moments: Mapping[str, float] | pd.Series | None = None, moment_cov: Any = None,
    draws: int = 500, block: int | None = None, cluster: str | None = None,
    simulate_options: Mapping[str, Any] | None = None, match_rows: bool = True,
    start: Mapping[str, float] | pd.Series | None = None, starts: int = 3,
    optimizer: str | Callable[..., Any] = "least_squares", step: float = 0.02,
    checkpoint: str | os.PathLike[str] | None = None, seed: int = 0, n_jobs: int | None = None,
    progress: bool | None = None, subset: str | None = None, entity: Entity = None, time: str | None = None
) -> IndirectResult: ...  # fmt: skip
def indirect_inference(
    model: Any,
    data: pd.DataFrame | None = None,
    auxiliary: Any = (),
    estimate: Mapping[str, tuple[float, float]] | None = None,
    *,
    simulations: int = 100,
    weight: Any = "optimal",
    moments: Mapping[str, float] | pd.Series | None = None,
    moment_cov: Any = None,
    draws: int = 500,
    block: int | None = None,
    cluster: str | None = None,
    simulate_options: Mapping[str, Any] | None = None,
    match_rows: bool = True,
    start: Mapping[str, float] | pd.Series | None = None,
    starts: int = 3,
    optimizer: str | Callable[..., Any] = "least_squares",
    step: float = 0.02,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> Any:
    """Estimate a model's parameters so that panels simulated from it give the data's own estimates and moments.

    With u the data's moments less their mean over S simulated panels, the estimate minimises u'Wu. The same
    random numbers serve at all parameters. With G the slopes of the model's moments, V the covariance of the
    data's and L = (G'WG)^-1 G'W, the estimate's covariance is (1 + 1/S) L V L', and under the optimal weight
    J = u'V^-1 u / (1 + 1/S). With moment functions alone this is the simulated method of moments.

    Parameters
    ----------
    model : dataclass or callable
        One of `models`; or any dataclass whose ``solve().simulate(firms=, periods=, seed=)`` is a panel; or a
        function ``simulate(params, rng)`` of a Series and a NumPy generator that returns one.
    data : DataFrame, optional
        The panel. Leave it out to match published `moments`.
    auxiliary : list or dict
        Specifications (estimators called without data) and functions from a panel to a Series. A pair
        ``(spec, ["x", "z"])`` keeps those moments alone. A dict's keys prefix the moments' names.
    estimate : dict
        The parameters, each with its (lower, upper) bounds.
    simulations : int
        S, the panels simulated at each parameter point.
    weight : {"optimal", "diagonal", "identity"} or matrix
        W: the inverse of V, the inverse of its diagonal, the identity, or your own.
    moments, moment_cov : Series and DataFrame, optional
        Published values of the moments, by name, and V. With data, `moment_cov` replaces the bootstrap.
    draws, block, cluster
        The bootstrap that gives V. It draws entities; or groups of them, by the column `cluster`; or moving
        blocks of `block` periods.
    simulate_options : dict, optional
        Keyword arguments for the model's ``simulate``. `firms` and `periods` are the data's unless given here.
    match_rows : bool
        Give balanced simulated panels the data's missing rows and values.
    start : dict, optional
        Where the first search starts. By default, at the model's own values, or the middle of the bounds.
    starts : int
        The number of searches. The others start at the best of some points scattered over the bounds.
    optimizer : str or callable
        "least_squares" (Gauss-Newton); "l-bfgs-b" for smooth moments that fit badly; "nelder-mead" or "powell",
        which use no slopes; "differential_evolution", one global search among many minima; or your own
        ``optimizer(objective, start, bounds)``, which returns the parameters or an object with them as `x`.
    step : float
        The step of numerical slopes, as a share of each parameter. Where the moments move in jumps, the final
        slopes are taken across the confidence ellipsoid instead.
    checkpoint : path, optional
        A JSON file that keeps the work so far. The same call resumes from it, and reaches the same answer.
    seed, n_jobs, progress
        The answer depends on `seed` alone. ``n_jobs=-1`` uses every core.
    subset : str, optional
        Stata's ``if``: a condition such as ``"year >= 1980"``. It applies to the data and to every simulated panel:
        specifications take it as their own, and functions are given its rows alone. To choose rows by a column that
        the model does not simulate, filter the data instead.
    entity, time : str, optional
        The columns, if neither the index nor a specification gives them.

    Returns
    -------
    IndirectResult, or an IndirectSpec if there are neither data nor published moments.

    References
    ----------
    Gouriéroux, Monfort and Renault (1993), "Indirect Inference", Journal of Applied Econometrics 8, S85-S118.

    Examples
    --------
    The within estimator is biased in a short dynamic panel, and equally so on simulated ones.

    >>> from scipy.signal import lfilter
    >>> from paneltools.structural import indirect_inference
    >>> index = pd.MultiIndex.from_product([range(2000), range(6)], names=["firm", "year"])
    >>> def simulate(params, rng):
    ...     y = lfilter([1], [1, -params["rho"]], rng.normal(size=(2000, 30)))[:, -6:]
    ...     return pd.DataFrame({"y": y.ravel()}, index=index)
    >>> data = simulate({"rho": 0.6}, np.random.default_rng(1))
    >>> within = pt.feols("y ~ L(y) | firm")
    >>> fit = indirect_inference(simulate, data, [within], {"rho": (0, 0.9)}, simulations=5, draws=50, starts=1)
    >>> print(f"{within.fit(data).params['L1.y']:.1f} {fit.params['rho']:.1f}")
    0.2 0.6
    """
    spec = IndirectSpec(**{name: value for name, value in locals().items() if name != "data"})
    given = spec._given(data)
    if data is not None or moments is None:
        return given
    result = spec._estimate(None)
    warn(*result.warnings)
    return result
