"""What indirect inference returns."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from paneltools.core.errors import (
    PanelError,
    as_names,
    check_choice,
    check_flags,
    check_integer,
    display_names,
    overlaid,
    unknown,
    warn,
)
from paneltools.core.inference import HypothesisTest, critical_value
from paneltools.core.parallel import check_workers, progress_bar, quiet_single_thread
from paneltools.core.portable import Portable
from paneltools.core.result import Result
from paneltools.report.numbers import format_frame
from paneltools.report.plots import AxesGrid, Size
from paneltools.report.tables import Table
from paneltools.structural.indirect import figures
from paneltools.structural.indirect.evaluations import Evaluations
from paneltools.structural.indirect.objective import Objective
from paneltools.structural.indirect.profiles import Profiler, interval
from paneltools.structural.indirect.simulator import is_function

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class IndirectResult(Portable, Result):
    """Structural parameters, and how well the model matches the moments at them.

    Attributes
    ----------
    j : HypothesisTest
        The test of the overidentifying restrictions. It is chi-squared under any weight.
    jacobian : DataFrame
        G: the slope of each of the model's moments (rows) in each parameter.
    sensitivity : DataFrame
        (G'WG)^-1 G'W: the change in each estimate (rows) for a unit rise in each of the data's moments
        (Andrews, Gentzkow and Shapiro 2017).
    moment_cov : DataFrame
        V, the covariance of the data's moments.
    solution : Solution or None
        The solved `model`; None where the model is a function.
    searches : DataFrame
        Where each search ended, best first, with its `objective` and whether it `converged`.
    rough : bool
        Whether the moments move in jumps, so that G was taken across the confidence ellipsoid, and the estimate
        went on from where the best search ended.
    nevaluations, nfailed : int
        The parameter points tried, and those at which the model failed.
    """

    j: HypothesisTest
    jacobian: pd.DataFrame
    sensitivity: pd.DataFrame
    moment_cov: pd.DataFrame
    solution: Any
    searches: pd.DataFrame
    rough: bool
    nevaluations: int
    nfailed: int
    _objective: Objective
    _reached: np.ndarray

    @property
    def model(self) -> Any:
        """The model at the estimates, for ``dataclasses.replace``. A function comes back as one of `rng` alone."""
        return self._objective.binding.simulator.model_at(self.params.to_numpy())

    @property
    def moments(self) -> pd.DataFrame:
        """A row a moment: `data`, its `se`, `model`, and `stat`, which is (model - data) / (se sqrt(1 + 1/S))."""
        data, se = self._objective.target, np.sqrt(np.diag(self.moment_cov))
        ratios = (self._reached - data) / np.where(se > 0, se * np.sqrt(self._objective.factor), np.nan)
        columns = {"data": data, "se": se, "model": self._reached, "stat": ratios}
        return pd.DataFrame(columns, index=self.moment_cov.index)

    @property
    def weight(self) -> pd.DataFrame:
        """W, the weight on the gaps between the data's moments and the model's."""
        names, root = self.moment_cov.index, self._objective.root
        return pd.DataFrame(root.T @ root, index=names, columns=names)

    @property
    def objective(self) -> float:
        """u'Wu / (1 + 1/S) at the estimates. Under the optimal weight it is the J statistic."""
        return float(self._objective.value(self._reached))

    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """A panel simulated at the estimates, with the size, labels and missing rows used in the estimation."""
        check_integer("seed", seed, 0)
        solution = self.params.to_numpy() if is_function(self.spec.model) else self.solution
        return self._objective.binding.simulator.panel(solution, seed)

    def moment_table(self, *, labels: Mapping[str, str] | None = None) -> Table:
        """Data against model. It has `to_latex()`, `to_html()` and `to_markdown()`; `labels` renames moments."""
        headings = {"data": "Data", "se": "Std. error", "model": "Model", "stat": "Gap / s.e."}
        cells = format_frame(self.moments.dropna(axis=1, how="all"), decimals={"stat": 2})
        return Table(cells.rename(index=display_names(labels), columns=headings), title="Moments")

    def profile(
        self,
        name: str,
        values: int | ArrayLike = 11,
        *,
        reoptimize: bool = False,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The `objective` and the model's moments as one parameter moves; NaN where the model fails.

        Parameters
        ----------
        name : str
            The parameter.
        values : int or array_like
            Its values, or how many to spread over three standard errors on each side of the estimate (over
            the bounds, where those are nearer or there is no standard error).
        reoptimize : bool
            Estimate the other parameters again at each value, where by default they stay at their estimates.
            Under the optimal weight, the values within 3.84 of the least objective are then a 95% interval.
        """
        check_flags(reoptimize=reoptimize)
        check_workers(n_jobs, progress)
        at = self._place(name)
        grid = self._profile_values(at, values)
        points = np.tile(self.params.to_numpy(), (len(grid), 1))
        points[:, at] = grid
        with self._profiler(name, n_jobs, progress) as profiler:
            evaluations = profiler.evaluations
            if reoptimize:
                points = np.array([profiler.best_given(at, value) for value in grid])
            moments = evaluations(points)
            heights = profiler.values(points)
        self._warn_of_better(points, heights)
        if failed := int(np.isnan(moments[:, 0]).sum()):
            warn(
                f"The model failed at {failed} values of {name!r}. The first cause: {evaluations.failures[0]}"
            )
        frame = pd.DataFrame(moments, index=pd.Index(grid, name=name), columns=self.moment_cov.index)
        frame.insert(0, "objective", self._objective.value(moments), allow_duplicates=True)
        return frame

    def conf_int(
        self,
        level: float = 0.95,
        *,
        method: str = "wald",
        names: str | Sequence[str] | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals for `params`, or for those in `names`, in the columns lower and upper.

        ``method="wald"`` is the estimate plus and minus so many standard errors. ``"profile"`` holds the values at
        which the objective, with the other parameters estimated again, is within the chi-squared critical value
        (3.84 at 95%) of its least. It follows a curved ridge, and costs some ten searches a parameter.
        """
        check_choice("method", method, ("wald", "profile"))
        check_workers(n_jobs, progress)
        chosen = list(as_names("names", names) or self.params.index)
        places = [self._place(name) for name in chosen]
        if method == "wald":
            return super().conf_int(level).loc[chosen]
        if self.spec.weight != "optimal":
            raise PanelError(
                'Profile intervals hold under the optimal weight only. Fit with weight="optimal".'
            )
        rise, box, ends = critical_value(level) ** 2, self._objective.box, []
        for name, at in zip(chosen, places, strict=True):
            with self._profiler(name, n_jobs, progress) as profiler:
                points, heights = profiler.curve(at, rise)
            self._warn_of_better(points, heights)
            ends.append(interval(points[:, at], heights, rise))
            if ends[-1][0] == box.low[at] or ends[-1][1] == box.high[at]:
                warn(f"The interval of {name!r} ends at a bound, and may go on beyond it. Widen the bounds.")
            if np.isinf(heights).any():
                warn(
                    f"The model failed along the profile of {name!r}, and its interval may go on beyond that "
                    f"value. The first cause: {profiler.evaluations.failures[0]}"
                )
        return pd.DataFrame(ends, index=chosen, columns=["lower", "upper"])

    def _place(self, name: str) -> int:
        if name not in self.params.index:
            raise unknown("estimated parameter", name, self.params.index)
        return self.params.index.get_loc(name)

    @contextmanager
    def _profiler(self, name: str, n_jobs: int | None, progress: bool | None) -> Iterator[Profiler]:
        objective, progress = self._objective, self.spec.progress if progress is None else progress
        with progress_bar(progress, desc=f"profile of {name}", unit=" points") as bar, quiet_single_thread():
            evaluations = Evaluations(
                objective.binding, n_jobs, after_each=lambda done: bar.update(len(done))
            )
            surface = objective.surface(evaluations, self.spec.weight == "optimal") if self.rough else None
            yield Profiler(
                objective, evaluations, self.spec, self.params.to_numpy(), self.cov.to_numpy(), surface
            )

    def _warn_of_better(self, points: np.ndarray, heights: np.ndarray) -> None:
        spread = (
            self._objective.spread
        )  # four times a moment's usual share of the objective: 4 at the optimal weight
        margin = self.objective / 2 + 1e-8 if spread is None else 4 * np.trace(spread) / len(spread)
        if heights.min() < self.objective - margin:
            start = {
                name: float(f"{value:.4g}")
                for name, value in zip(self.params.index, points[heights.argmin()], strict=True)
            }
            warn(
                f"The profile found a better fit than the estimate: an objective of {heights.min():.4g} against "
                f"{self.objective:.4g}. Estimate again with start={start}."
            )

    def _profile_values(self, at: int, values: Any) -> np.ndarray:
        if np.ndim(values) == 0:
            check_integer("values (a count, or a list)", values, 2, 10_000)
            box, estimate, reach = self._objective.box, self.params.iloc[at], 3 * self.std_errors.iloc[at]
            reach = reach if reach > 0 else np.inf
            return np.linspace(
                max(box.low[at], estimate - reach), min(box.high[at], estimate + reach), values
            )
        grid = np.asarray(values)
        if grid.ndim != 1 or grid.dtype.kind not in "iuf" or not len(grid) or not np.isfinite(grid).all():
            raise PanelError(f"values must be a count or a list of numbers, not {values!r}.")
        return grid.astype(float)

    def plot(
        self,
        *,
        compare: Mapping[str, "IndirectResult"] | None = None,
        label: str = "Model",
        labels: Mapping[str, str] | None = None,
        level: float = 0.95,
        figsize: Size = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Each moment's gap between model and data, in standard errors, with both values beside it.

        The band holds gaps that sampling and simulation error alone would give, at `level`. `compare` adds
        other fits to the same moments, by name; `label` then names this one. `labels` renames moments.
        """
        fits = overlaid(self, compare, label)
        return figures.moment_gaps(
            {name: fit.moments for name, fit in fits.items()}, display_names(labels), level, ax, figsize
        )

    def plot_profiles(
        self,
        names: str | Sequence[str] | None = None,
        values: int = 11,
        *,
        reoptimize: bool = False,
        labels: Mapping[str, str] | None = None,
        figsize: Size = None,
        ax: AxesGrid = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> "Figure":
        """A panel for the `profile` of each parameter, or of those in `names`, with the estimate marked."""
        options: dict[str, Any] = {"reoptimize": reoptimize, "n_jobs": n_jobs, "progress": progress}
        chosen, shown = as_names("names", names) or self.params.index, display_names(labels)
        profiles = {name: self.profile(name, values, **options).iloc[:, 0] for name in chosen}
        return figures.profiles(profiles, self.params, self.objective, shown, ax, figsize)

    def _title(self) -> str:
        return "Indirect inference"

    def _dependent(self) -> str:
        model = self.spec.model
        return getattr(model, "__name__", type(model).__name__)

    def _description(self) -> dict[str, Any]:
        spec = self.spec
        if spec.moment_cov is not None or spec.moments is not None:
            source = "none" if spec.moment_cov is None else "given"
        else:
            units = spec.cluster or self._objective.binding.simulator.layout.entity or "rows"
            drawn = f"blocks of {spec.block} periods" if spec.block else units
            source = f"bootstrap ({drawn}), {spec.draws:,} draws"
        return {
            "Model": self._dependent(),
            "Weight": spec.weight if isinstance(spec.weight, str) else "given",
            "Covariance of moments": source,
            "Points evaluated": self.nevaluations,
        }

    def _statistics(self) -> dict[str, Any]:
        sample = {label: count for label, count in super()._statistics().items() if count}
        test = {"J test": self.j} if self.j.df else {}
        return {**sample, "Moments": len(self._reached), "Simulations": self.spec.simulations, **test}

    def _tables(self) -> list[Table]:
        return [*super()._tables(), self.moment_table()]
