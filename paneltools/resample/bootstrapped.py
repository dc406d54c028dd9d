"""What prodfn and profit_function share: a correction for exit, and standard errors from their own bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_integer
from paneltools.core.panel import Panel
from paneltools.core.parallel import check_workers
from paneltools.core.result import Setup
from paneltools.core.spec import Prepared, ResultT, Spec
from paneltools.resample.alignment import Alignment
from paneltools.resample.draws import Batches, resample


@dataclass(frozen=True, kw_only=True)
class BootstrappedSpec(Spec[ResultT]):
    """The options of exit and of the bootstrap. `degree` is that of the probit's polynomial."""

    exit: str | bool | None = None
    degree: int = 2
    bootstrap: int = 200
    seed: int = 0
    n_jobs: int | None = field(default=None, compare=False)
    progress: bool | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        exit = self.exit
        if not (exit is None or isinstance(exit, bool) or (isinstance(exit, str) and exit)):
            raise PanelError(
                f"exit takes True, None or the name of a 0/1 column, not a {type(exit).__name__} of values."
            )
        check_integer("degree", self.degree, 1, 10)
        check_integer("bootstrap", self.bootstrap, 0, 10_000_000)
        if self.bootstrap == 1:
            raise PanelError(
                "One bootstrap draw has no spread. Give bootstrap=0 to skip the errors, or more."
            )
        check_integer("seed", self.seed, 0)
        check_workers(self.n_jobs, self.progress)

    def _draws(
        self,
        sample: Prepared,
        panel: Panel,
        estimates: Callable[[Any], pd.Series],
        index: pd.Index,
        alignment: Alignment,
        batches: Batches | None = None,
    ) -> tuple[pd.DataFrame, list[str]]:
        """`estimates` of each bootstrap sample (draw, estimate), and doubts about failures."""
        values: list[np.ndarray] = []
        doubts = []
        if self.bootstrap:
            task = partial(_aligned_estimates, estimates, index, alignment)
            try:
                outcome = resample(
                    sample,
                    task,
                    self.bootstrap,
                    groups=panel.unit_groups(),
                    seed=self.seed,
                    n_jobs=self.n_jobs,
                    progress=self.progress,
                    batches=batches,
                )
                values, doubts = outcome.values, outcome.doubts("bootstrap draws")
            except PanelError as error:  # the point estimates are still worth having
                doubts = [f"There are no standard errors. {error}"]
        return pd.DataFrame(np.reshape(values, (-1, len(index))), columns=index).rename_axis("draw"), doubts


def _aligned_estimates(
    estimates: Callable[[Any], pd.Series], index: pd.Index, alignment: Alignment, sample: Prepared
) -> np.ndarray:
    return alignment.estimates(estimates(sample), index)


def covariance(draws: pd.DataFrame) -> pd.DataFrame:
    """The covariance of bootstrap draws; NaN without them."""
    return draws.cov() if len(draws) else pd.DataFrame(np.nan, draws.columns, draws.columns)


def drawn_setup(draws: pd.DataFrame, panel: Panel) -> Setup:
    """Where the standard errors come from, if there are any."""
    return Setup(errors=f"bootstrap by {panel.entity}, {len(draws):,} draws" if len(draws) else "")
