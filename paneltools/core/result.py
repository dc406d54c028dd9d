"""The base of every estimator's result: a few stored facts, and what follows from them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import patsy

from paneltools.core.combinations import combination, respelt
from paneltools.core.errors import PanelError, as_names, check_level, listing, unknown
from paneltools.core.frozen import Reported
from paneltools.core.inference import HypothesisTest, critical_value, two_sided_pvalue, wald_test
from paneltools.core.learned import Learned
from paneltools.core.maketables import EFFECTS, MaketablesPlugin
from paneltools.core.rows import count_dropped
from paneltools.report.numbers import error_scales, format_frame, format_number
from paneltools.report.tables import Summary, Table

_QUOTED = re.compile(r"""\bQ\((["'])(.*?)\1\)""")  # a formula's Q("odd name")
BY_ROW = {
    "by_row": True
}  # the metadata of a field that holds rows of the data; the others are plain and small


def flat_names(index: pd.Index) -> list[str]:
    """Labels as text: ("ik", "L1.cfk") is "ik:L1.cfk"."""
    return [":".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in index]


class Setup(NamedTuple):
    """What a table says of a fit besides its numbers."""

    effects: tuple[str, ...] = ()  # the columns whose effects are removed, such as "firm" and "sector^year"
    errors: str = ""  # the kind of standard errors
    nclusters: int | None = None

    def effect_rows(self) -> dict[str, Any]:
        return {_QUOTED.sub(r"\2", name) + EFFECTS: True for name in self.effects}

    def describe_errors(self) -> str:
        return self.errors if self.nclusters is None else f"{self.errors} ({self.nclusters:,})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Reported, MaketablesPlugin):
    """A fitted model. It cannot be changed, and it prints as its summary.

    `save` keeps a result for any later release. A pickle only carries it between processes that run the same
    version of paneltools.

    Attributes
    ----------
    spec : Spec
        The model without its data: ``fit.spec.fit(other_data)`` refits it.
    params, cov : Series, DataFrame
        The coefficients and their full covariance.
    nobs, nentities : int
        The rows and entities used. Data without entities has 0.
    dropped : Series
        The rows not used, by cause.
    resids : Series or DataFrame
        Residuals on the data's index, NaN on rows not used.
    df_resid : float
        The degrees of freedom of t statistics; infinite where they are normal.
    converged : bool
        Whether every iteration behind the estimates met its tolerance.
    warnings : tuple of str
        The doubts that were issued as `PanelWarning`.
    """

    spec: Any
    params: pd.Series
    cov: pd.DataFrame
    nobs: int
    nentities: int
    dropped: pd.Series = field(default_factory=lambda: count_dropped({}))
    resids: Any = field(default=None, metadata=BY_ROW)
    df_resid: float = np.inf
    converged: bool = True
    warnings: tuple[str, ...] = ()
    _setup: Setup = field(default_factory=Setup)
    _learned: Learned = field(default_factory=Learned)
    _entity: Any = None  # the name of the entities' column

    @property
    def std_errors(self) -> pd.Series:
        """The square roots of the diagonal of `cov`."""
        return pd.Series(np.sqrt(np.diag(self.cov)), index=self.params.index, name="se")

    @property
    def tstats(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return (self.params / self.std_errors).rename("stat")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tstats`."""
        ratios = self.tstats
        return pd.Series(two_sided_pvalue(ratios.to_numpy(), self.df_resid), ratios.index, name="pvalue")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals for `params`, in the columns lower and upper."""
        reach = critical_value(level, self.df_resid) * self.std_errors
        return pd.DataFrame({"lower": self.params - reach, "upper": self.params + reach})

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each estimate, with the columns estimate, se, stat, pvalue, lower and upper."""
        params, cov = self._estimates()
        se = pd.Series(np.sqrt(np.diag(cov)), index=params.index)
        return tidy_frame(params, se, self._degrees(), level)

    def combine(
        self, expressions: str | Sequence[str] | Mapping[str, str], level: float = 0.95
    ) -> pd.DataFrame:
        """Functions g(b) of the estimates, with the delta method's variance g' V g: Stata's lincom and nlcom.

        Parameters
        ----------
        expressions : str, list or dict
            Each holds the terms' names, numbers, ``+ - * / **``, ``log``, ``exp`` and ``sqrt``. A term may be
            spelt as in the formula, and in a system it is equation:term. A dict's keys name the rows.
        level : float
            The coverage of the intervals, from the fit's own t or normal.

        Returns
        -------
        DataFrame
            Like `tidy`, with a row for each expression.

        Examples
        --------
        >>> fit = pt.dpgmm("ik ~ L(ik) + ds", pt.datasets.investment_panel(firms=300))
        >>> fit.combine({"long run": "ds / (1 - L(ik))", "half-life": "log(0.5) / log(L1.ik)"}).shape
        (2, 6)
        """
        texts = as_names("combine", expressions.values() if isinstance(expressions, Mapping) else expressions)
        if not texts:
            raise PanelError('combine needs an expression, as in "x / (1 - L1.y)".')
        (params, cov), degrees = self._estimates(), self._degrees()
        names, index = (
            flat_names(params.index),
            list(expressions if isinstance(expressions, Mapping) else texts),
        )
        rows = [combination(text, names, params.to_numpy(), cov.to_numpy()) for text in texts]
        values, se, used = zip(*rows, strict=True)
        df = np.array([degrees[positions].min() for positions in used])
        return tidy_frame(pd.Series(values, index), pd.Series(se, index), df, level)

    def wald(self, restrictions: str | Sequence[str]) -> HypothesisTest:
        """The Wald test of linear restrictions R b = r: (R b - r)' (R V R')^-1 (R b - r).

        Separate restrictions by commas, or give a list; a name alone means "= 0". In a system, write
        equation:term. A term may be spelt as in the formula. The p-value is chi-squared's, or that of
        stat / df under F where the fit uses t.

        Examples
        --------
        >>> fit = pt.dpgmm("ik ~ L(ik, 1:2) + ds", pt.datasets.investment_panel(firms=300))
        >>> fit.wald("L1.ik + L2.ik = 1, ds = 0").df
        2
        """
        params, cov = self._estimates()
        names = flat_names(params.index)
        texts = [respelt(text, names) for text in as_names("wald", restrictions)]
        try:
            constraint = patsy.DesignInfo(names).linear_constraint(texts)
        except (patsy.PatsyError, ValueError) as error:
            for word in re.findall(r"[^\W\d][\w.:]*", str(texts)):
                if not any(word in name for name in names):
                    raise unknown("coefficient", word, names) from None
            raise PanelError(
                f'Cannot read the restrictions {texts!r}. Write them as in "a + b = 1, c = 0", with the '
                f"names {listing(names)}."
            ) from error
        used = constraint.coefs.any(axis=0)
        weights = constraint.coefs[:, used]
        if np.linalg.matrix_rank(np.c_[weights, constraint.constants]) > np.linalg.matrix_rank(weights):
            raise PanelError(f"The restrictions {texts!r} contradict one another. Drop one.")
        gaps = weights @ params.to_numpy()[used] - constraint.constants.ravel()
        return wald_test(gaps, weights @ cov.to_numpy()[np.ix_(used, used)] @ weights.T, self.df_resid)

    def summary(self) -> Summary:
        """The estimates, diagnostics and doubts. It has `to_latex()`, `to_html()` and `to_markdown()`."""
        facts = {**self._description(), **self._statistics()}
        notes = [f"Warning: {doubt}" for doubt in self.warnings]
        if len(self.dropped):
            causes = "; ".join(f"{count:,} ({cause})" for cause, count in self.dropped.items())
            notes.insert(0, f"Rows not used: {causes}.")
        return Summary(
            title=self._title(),
            facts={label: format_statistic(value) for label, value in facts.items()},
            tables=self._tables(),
            notes=[*self._notes(), *notes],
        )

    # What a subclass may override

    def _estimates(self) -> tuple[pd.Series, pd.DataFrame]:
        """What `tidy`, `wald`, tables and resampling work on, with its covariance."""
        return self.params, self.cov

    def _degrees(self) -> np.ndarray:
        """The degrees of freedom of the t statistic of each of `_estimates`."""
        return np.full(len(self._estimates()[0]), self.df_resid)

    def _column(self, label: Any) -> str:
        """The formula's column that an estimate belongs to."""
        return str(label[-1] if isinstance(label, tuple) else label)

    def _without(self, labels: list[Any]) -> Self:
        """With NaN for these estimates."""
        return replace(self, params=self.params.mask(self.params.index.isin(labels)))

    def _title(self) -> str:
        return type(self).__name__

    def _dependent(self) -> str:
        """The dependent variable, which heads the result's column in a table."""
        return ""

    def _description(self) -> dict[str, Any]:
        """The model and options, for the head of the summary."""
        return {}

    def _statistics(self) -> dict[str, Any]:
        """Counts, fit and tests (as `HypothesisTest`), for the summary and the foot of a table."""
        return {"Observations": self.nobs, "Entities": self.nentities}

    def _statistics_on_request(self) -> dict[str, Any]:
        """More rows for the foot of a table, which show only where `statistics=` names them."""
        return {}

    def _equation_statistics(self, equation: str) -> dict[str, Any] | None:
        """The statistics of one column of a system, if its equations have their own."""
        return None

    def _nuisance(self) -> list[Any]:
        """Labels of estimates that summaries and tables leave out, such as automatic period dummies."""
        return []

    def _tables(self) -> list[Table]:
        return [self._coefficient_table(self.tidy().drop(index=self._nuisance()))]

    def _notes(self) -> list[str]:
        return []

    def _coefficient_table(self, tidy: pd.DataFrame, title: str = "") -> Table:
        cells = format_frame(tidy, decimals={"stat": 2, "pvalue": 3}, scales=error_scales(tidy))
        ratio = "z" if np.isinf(self.df_resid) else "t"
        cells.columns = ["Estimate", "Std. error", ratio, "p-value", "Lower 95%", "Upper 95%"]
        return Table(cells, title=title)


def tidy_frame(estimates: pd.Series, se: pd.Series, df: np.ndarray, level: float) -> pd.DataFrame:
    """Estimates with their ratios, p-values and bounds, each from the t on its own `df`."""
    check_level(level)
    ratios, pvalues, critical = estimates / se, np.full(len(df), np.nan), np.full(len(df), np.nan)
    for one in np.unique(df):
        pvalues[df == one] = two_sided_pvalue(ratios.to_numpy()[df == one], one)
        critical[df == one] = critical_value(level, one)
    columns = {"estimate": estimates, "se": se, "stat": ratios, "pvalue": pvalues}
    return pd.DataFrame({**columns, "lower": estimates - critical * se, "upper": estimates + critical * se})


def format_statistic(value: Any) -> str:
    """A count, number, switch, test or text as a summary prints it."""
    return format_number(value) if isinstance(value, int | float | np.number | np.bool_) else str(value)
