"""What every structural model is: a frozen dataclass that solves, and a solution that simulates a panel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_between, check_integer, check_size
from paneltools.core.frozen import Reported
from paneltools.core.result import format_statistic
from paneltools.report.tables import Summary, Table


class Model:
    """The base of a model. A user's own needs only the methods, and need not derive from it.

    A model is a ``@dataclass(frozen=True, kw_only=True)`` whose fields are its parameters and grid sizes, with
    the paper's values as defaults. ``__post_init__`` checks their ranges and raises `PanelError`. So
    ``dataclasses.replace(model, kappa=0.0)`` is a counterfactual, and is how `indirect_inference` moves the
    parameters. The moments that a paper matches are a function from a panel to a Series (a static method
    `moments`), which works on real data with the same columns, and so can go into ``auxiliary=``.

    Attributes
    ----------
    entry_and_exit : bool
        Set it to True, as a ``ClassVar``, if firms enter and leave. Their rows are then an outcome:
        `indirect_inference` does not impose the data's pattern of rows, asks only for the data's number of
        `periods`, and leaves `firms` at the default of `simulate`. Otherwise panels are balanced.
    """

    entry_and_exit: ClassVar[bool] = False

    def solve(self, start: Any = None) -> "Solution":
        """The solution. It issues the solution's `warnings`, and raises `PanelError` if it does not converge.

        `start` is a solution at other parameters. It may shorten the work, must not move the answer by more
        than the solver's tolerance, is never changed, and is ignored if its grids do not fit.
        """
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Reported):
    """A solved model. It cannot be changed, it pickles, and it prints as its summary.

    Attributes
    ----------
    model : Model
        The model that was solved.
    warnings : tuple of str
        The doubts that were issued as `PanelWarning`.
    """

    model: Any
    warnings: tuple[str, ...] = ()

    @property
    def accuracy(self) -> pd.Series:
        """Named measures of numerical error, such as Euler errors."""
        raise NotImplementedError

    def simulate(self, firms: int = 1000, periods: int = 10, seed: int = 0) -> pd.DataFrame:
        """A simulated panel, sorted by its index (firm, year).

        The random numbers depend on `seed` and the sizes alone, never on the parameters, so that the panel
        moves little when they move little.
        """
        raise NotImplementedError

    def summary(self) -> Summary:
        """The main facts, the accuracy and any doubts. It has `to_latex()`, `to_html()` and `to_markdown()`."""
        return Summary(
            title=self._title(),
            facts={label: format_statistic(value) for label, value in self._description().items()},
            tables=[*self._tables(), accuracy_table(self.accuracy)],
            notes=[f"Warning: {doubt}" for doubt in self.warnings],
        )

    # What a subclass may override

    def _title(self) -> str:
        return f"Solution of {type(self.model).__name__}"

    def _description(self) -> dict[str, Any]:
        """Facts for the head of the summary, such as an equilibrium price."""
        return {}

    def _tables(self) -> list[Table]:
        return []


def accuracy_table(accuracy: pd.Series) -> Table:
    """The last table in the summary of a solution or a transition."""
    return Table(pd.DataFrame({"Value": accuracy.map("{:.3g}".format)}), title="Accuracy")


def check_ranges(model: Model, ranges: Mapping[tuple[float, float, str], str]) -> None:
    """Refuse a parameter outside its range. ranges: {(low, high, ends): names, with spaces between}."""
    for (low, high, ends), names in ranges.items():
        for name in names.split():
            check_between(name, getattr(model, name), low, high, ends=ends)


def check_start(model: Model, start: object, kind: type[Solution]) -> None:
    """Refuse a `start` of `solve` that is not of the model's `kind` of solution."""
    if not (start is None or isinstance(start, kind)):
        raise PanelError(f"start must be a solution of {type(model).__name__}, not a {type(start).__name__}.")


def check_simulation(firms: int, periods: int, seed: int, columns: int) -> None:
    """Refuse the arguments of `simulate` if they are no counts, or if the panel would not fit in memory."""
    check_integer("firms", firms, 1)
    check_integer("periods", periods, 1)
    check_integer("seed", seed, 0)
    check_size(int(firms) * int(periods) * columns, "The simulated panel", "Simulate fewer firms or periods.")


def balanced_panel(columns: Mapping[str, np.ndarray], first_year: int = 0) -> pd.DataFrame:
    """A frame indexed (firm, year) from arrays that broadcast to (firm, period). Firms count from 0."""
    firms, periods = np.broadcast_shapes(*(np.shape(values) for values in columns.values()))
    index = pd.MultiIndex(
        levels=[np.arange(firms), first_year + np.arange(periods)],
        codes=[np.repeat(np.arange(firms), periods), np.tile(np.arange(periods), firms)],
        names=["firm", "year"],
        verify_integrity=False,
    )
    flat = {name: np.broadcast_to(values, (firms, periods)).ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, index=index)
