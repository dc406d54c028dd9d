"""One specification fitted to each group of a sample, and tests of the differences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from paneltools.core.errors import PanelError, listing, unknown, warn
from paneltools.core.inference import (
    HypothesisTest,
    critical_value,
    interval_frame,
    two_sided_pvalue,
    wald_test,
)
from paneltools.core.keys import Entity
from paneltools.core.result import flat_names
from paneltools.core.rows import count_dropped
from paneltools.core.spec import Spec, checked_spec
from paneltools.report.numbers import format_frame
from paneltools.report.tables import Summary, Table
from paneltools.resample.draws import resample
from paneltools.resample.groups import GroupDraws, Subsamples, comparable_terms, group_name, shared_clusters
from paneltools.resample.stacked import Placement, Stacked


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SplitResult(Stacked):
    """A fit for each group: ``result["good"]`` is one, and iterating gives the groups.

    By several columns, a group is a tuple: ``result["good", 1]``. `resids` has every group's residuals on the
    whole data's index. So have `productivity`, `tfp`, `elasticities` and `markups` of production functions.

    Attributes
    ----------
    fits : dict
        Each group's result.
    params, std_errors : DataFrame
        A row an estimate, a column a group.
    dropped : Series
        The rows that are in no fitted group, by cause. Each fit counts its own.
    """

    by: Any
    _terms: pd.Index  # the estimates that every group has
    _cov: np.ndarray  # of those estimates, stacked by group
    _independent: bool

    @property
    def _names(self) -> list[Any]:
        return list(self.by) if isinstance(self.by, tuple) else [self.by]

    @property
    def params(self) -> pd.DataFrame:
        return self._by_group("estimate")

    @property
    def std_errors(self) -> pd.DataFrame:
        return self._by_group("se")

    def _by_group(self, column: str) -> pd.DataFrame:
        columns = {group: fit.tidy()[column] for group, fit in self.fits.items()}
        return pd.concat(columns, axis=1, names=self._names, sort=False)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """Every group's `tidy()`, under the group's label."""
        return pd.concat({group: fit.tidy(level) for group, fit in self.fits.items()}, names=self._names)

    def combine(
        self, expressions: str | Sequence[str] | Mapping[str, str], level: float = 0.95
    ) -> pd.DataFrame:
        """Every group's `combine`, under the group's label. For a test in one group, use ``result[group].wald``."""
        rows = {group: fit.combine(expressions, level) for group, fit in self.fits.items()}
        return pd.concat(rows, names=self._names)

    def _contrast(self, groups: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weighted sums over groups (contrast, group) of the terms at these positions, and their covariance."""
        estimates = np.array([fit._estimates()[0][self._terms] for fit in self.fits.values()])
        stacked = (np.arange(len(self))[:, None] * len(self._terms) + terms).ravel()
        weights = np.kron(groups, np.eye(len(terms)))
        return weights @ estimates.ravel()[stacked], weights @ self._cov[np.ix_(stacked, stacked)] @ weights.T

    def difference(self, first: Any = None, second: Any = None, level: float = 0.95) -> pd.DataFrame:
        """The first group's estimates less the second's: estimate, se, lower, upper, stat (z), pvalue."""
        first, second = chosen_pair(list(self), first, second)
        weights = np.array([[(group == first) - (group == second) for group in self]])
        gaps, cov = self._contrast(weights, np.arange(len(self._terms)))
        frame = interval_frame(gaps, np.sqrt(np.diag(cov)), self._terms, critical_value(level))
        ratios = frame["estimate"] / frame["se"]
        return frame.assign(stat=ratios, pvalue=two_sided_pvalue(ratios.to_numpy()))

    def test(self, terms: Sequence[Any] | str | None = None) -> HypothesisTest:
        """The Wald test that `terms` (by default all that the groups share) are equal in every group."""
        chosen = self._terms if terms is None else [terms] if isinstance(terms, str | tuple) else terms
        for term in chosen:
            if term not in list(self._terms):
                raise unknown("estimate in every group named", term, self._terms)
        against_first = np.c_[-np.ones(len(self) - 1), np.eye(len(self) - 1)]
        return wald_test(*self._contrast(against_first, self._terms.get_indexer(chosen)))

    @property
    def tests(self) -> pd.DataFrame:
        """For each estimate, the test that it is equal in every group: stat, df, pvalue."""
        tests = [self.test([term]) for term in self._terms]
        rows = [(test.stat, test.df, test.pvalue) for test in tests]
        return pd.DataFrame(rows, index=self._terms, columns=["stat", "df", "pvalue"])

    def irf(self, horizon: int = 10, **options: Any) -> Any:
        """For a panel VAR: each group's responses, with `plot()` to overlay them and `difference()`.

        It takes the arguments of the fit's own `irf`.
        """
        compare = getattr(self._first, "_compare_responses", None)
        if compare is None:
            raise PanelError("Only a split of a panel VAR has impulse responses. Use difference() instead.")
        return compare(self.fits, self._independent, horizon=horizon, **options)

    def summary(self) -> Summary:
        """The groups side by side, with the p-value of each estimate's equality."""
        columns: dict[tuple[str, str], pd.Series] = {}
        for group, fit in self.fits.items():
            tidy = fit.tidy().loc[self._terms]
            columns |= {
                (group_name(group), "Estimate"): tidy["estimate"],
                (group_name(group), "Std. error"): tidy["se"],
            }
        columns["Equal", "p-value"] = self.tests["pvalue"]
        facts = {
            group_name(group): f"{fit.nobs:,} observations"
            + (f", {fit.nentities:,} entities" if fit.nentities else "")
            for group, fit in self.fits.items()
        }
        notes = [f"Rows in no fitted group: {count:,} ({cause})." for cause, count in self.dropped.items()]
        if not self._independent:
            notes.append(
                "The groups share entities or clusters, so the tests use a bootstrap of the whole sample."
            )
        return Summary(
            title=f"{self._first._title()}, by {group_name(self.by)}",
            facts={**facts, "All equal": str(self.test())},
            tables=[Table(format_frame(pd.DataFrame(columns), {("Equal", "p-value"): 3}))],
            notes=[*notes, *(f"Warning: {doubt}" for doubt in self.warnings)],
        )


def chosen_pair(groups: list[Any], first: Any, second: Any) -> tuple[Any, Any]:
    """The two groups to compare, which need no naming where there are only two."""
    if first is None and second is None and len(groups) == 2:
        first, second = groups
    if first is None or second is None or first == second:
        raise PanelError(f"Name two different groups to compare, from {listing(groups)}.")
    for group in (first, second):
        if group not in groups:
            raise unknown("group", group, groups)
    return first, second


def split(
    spec: Spec[Any],
    data: pd.DataFrame,
    by: str | Sequence[str],
    *,
    draws: int = 200,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> SplitResult:
    """Fit a specification to each group of rows, and test whether the estimates differ.

    Each group is fitted as if it were the whole data, so lags do not reach into another group; the
    calendar, exits and `subset` are the whole data's. Estimates whose base or scale differs by group are left out
    of the tests. Groups of different entities are independent, and b1 - b2 has covariance V1 + V2. Where
    entities (or the model's clusters) appear in several groups, the covariance of all estimates comes from
    `draws` bootstrap samples.

    Parameters
    ----------
    spec : Spec
        An estimator called without data, or ``fit.spec``.
    data : DataFrame
        The panel.
    by : str or list of str
        The column that names each row's group, or several whose combinations do. Rows where one is missing are
        counted and left out, and so is a group that cannot be fitted.
    draws, seed, n_jobs, progress
        For the bootstrap, where one is needed.
    entity, time : str, optional
        The columns, if neither the index nor `spec` gives them.

    References
    ----------
    Fazzari, Hubbard and Petersen (1988), "Financing Constraints and Corporate Investment", Brookings Papers
    on Economic Activity, 141-206.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=1000, by_rating=True)
    >>> groups = pt.split(pt.dpgmm("ik ~ L(ik) + ds", collapse=True), data, by="rating")
    >>> list(groups), groups.test().df
    (['endangered', 'good'], 2)
    """
    spec = checked_spec(spec, entity, time)
    panel = spec._panel(data)
    spec = spec._on(panel)
    parted = Subsamples.of(panel, by, "a split", least=2)
    groups, independent, doubts = shared_clusters(spec, panel, parted)
    fits, rows, parts, prepared, unfitted, codes = {}, {}, [], [], 0, parted.codes
    for code, group in enumerate(parted.labels):
        try:
            part = panel.subset(codes == code)
            ready = spec._prepare(part)
            fits[group] = spec._run(part, ready)
        except PanelError as error:
            if panel.inside[codes == code].any():
                doubts.append(f"Group {group!r} could not be fitted and is left out. {error}")
            unfitted += int(np.sum(codes == code))
            continue
        parts.append(part)
        rows[group] = np.flatnonzero(codes == code)
        prepared.append(None if independent else ready)
    if len(fits) < 2:
        causes = " ".join(doubts[-2:]) or "The others have no row in the subset."
        raise PanelError(f"Fewer than two groups of {listing(parted.names)} can be fitted. {causes}")
    doubts[:0] = [f"In group {group!r}: {doubt}" for group, fit in fits.items() for doubt in fit.warnings]

    terms, unlike = comparable_terms(spec, list(fits.values()), parts)
    if len(unlike):
        doubts.append(
            f"{listing(flat_names(unlike))} may not have one base or scale in all groups, and is left out of the "
            "tests. Give the groups the same categories and periods, and build scaled variables beforehand."
        )
    if independent or terms.empty:
        cov = scipy.linalg.block_diag(*(fit._estimates()[1].loc[terms, terms] for fit in fits.values()))
    else:
        sample = GroupDraws(spec, list(fits.values()), parts, prepared, terms)
        outcome = resample(
            sample, sample.estimates, draws, groups=groups, seed=seed, n_jobs=n_jobs, progress=progress
        )
        cov = np.cov(outcome.values, rowvar=False)
        doubts += outcome.doubts("bootstrap draws")
    warn(*doubts)
    return SplitResult(
        spec=spec,
        by=parted.by,
        fits=fits,
        dropped=count_dropped({**parted.missing, "group not fitted": unfitted}),
        warnings=tuple(doubts),
        _terms=terms,
        _cov=cov,
        _independent=independent,
        _placement=Placement.of(panel, fits, rows),
    )
