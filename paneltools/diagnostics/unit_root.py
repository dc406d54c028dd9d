"""Panel unit-root tests."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from paneltools.core.errors import PanelError, as_names, check_choice, check_flags
from paneltools.core.keys import Entity
from paneltools.diagnostics import unit_root_statistics as kernels
from paneltools.diagnostics.adf import AdfOptions
from paneltools.diagnostics.assumptions import common_shock_doubts
from paneltools.diagnostics.inputs import open_panel, parse_variables, read_series
from paneltools.diagnostics.result import DiagnosticResult, report
from paneltools.diagnostics.runs import Runs, RunSample
from paneltools.diagnostics.simulation import (
    Statistics,
    check_draws,
    count_draws,
    describe_pvalues,
    pvalue_doubts,
    rejection_score,
    simulate,
    simulated_pvalue,
)

NAMES = {
    "llc": "LLC",
    "ips": "IPS",
    "fisher": "Fisher",
    "fisher_z": "Fisher Z",
    "ht": "HT",
    "ht_robust": "Robust HT",
    "cips": "CIPS",
}
DEFAULT_TESTS = ("llc", "ips", "fisher", "ht_robust")
FEW_FOR_HT = 100  # entities, below which its skew makes the textbook p-value too small
CIPS_ENTITIES = 200  # its null distribution hardly changes beyond


def unit_root(
    variables: str,
    data: pd.DataFrame,
    *,
    tests: str | Sequence[str] | None = None,
    lags: int | str = 1,
    max_lags: int | None = None,
    trend: bool = False,
    demean: bool = False,
    draws: int | None = None,
    seed: int = 0,
    subset: str | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> DiagnosticResult:
    """Test that every entity's series has a unit root: that r = 0 in dy_t = a + r y_(t-1) + lags of dy + e_t.

    Each entity gives its longest unbroken run of periods. The textbook p-values fail with many entities and
    few periods, so each test is also repeated on random walks of the same shape.

    Parameters
    ----------
    variables : str
        ``"y + D(y)"``: each is tested by itself.
    data : DataFrame
        The rows.
    tests : str or list of str, optional
        Of ``"llc"`` [1]_, ``"ips"`` [2]_, ``"fisher"`` and ``"fisher_z"`` [3]_, ``"ht"`` [4]_, ``"ht_robust"``
        (HT for unequal lengths and variances, suited to firm panels) and ``"cips"`` [5]_ (for a common
        factor). By default those of llc, ips, fisher and ht_robust that the panel allows.
    lags : int, "aic" or "bic"
        The lagged changes in each regression, or the criterion that picks them by entity. HT takes none.
    max_lags : int, optional
        The most that a criterion may pick; by default floor(4 (T / 100)^(1/4)) for the median run.
    trend : bool
        Give each entity a linear trend.
    demean : bool
        Subtract each period's mean first. CIPS allows for those means itself.
    draws, seed : int
        The simulated panels: by default 499 up to 20,000 rows and none beyond, but always 499 for CIPS.
    subset : str, optional
        A condition on the rows. The runs, and so the test's own lags, lie inside it.
    entity, time : str, optional
        The columns, if the index does not give them.

    Returns
    -------
    DiagnosticResult
        Its `table` has a row for each (variable, test), and adds pvalue_simulated and estimate: the pooled
        root for LLC and HT, otherwise the mean t. CIPS adds the critical values cv1, cv5 and cv10.

    References
    ----------
    .. [1] Levin, Lin and Chu (2002), Journal of Econometrics 108, 1-24.
    .. [2] Im, Pesaran and Shin (2003), Journal of Econometrics 115, 53-74.
    .. [3] Maddala and Wu (1999), Oxford Bulletin of Economics and Statistics 61, 631-652; Choi (2001), Journal
       of International Money and Finance 20, 249-272.
    .. [4] Harris and Tzavalis (1999), Journal of Econometrics 91, 201-226.
    .. [5] Pesaran (2007), Journal of Applied Econometrics 22, 265-312.

    Examples
    --------
    >>> data = pt.datasets.investment_panel(firms=200)
    >>> result = pt.unit_root("ik + cfk", data, tests="ht_robust", draws=99)
    >>> result.table["pvalue_simulated"].tolist()
    [0.01, 0.01]
    """
    factors = parse_variables(variables, "unit_root")
    chosen = DEFAULT_TESTS if tests is None else tuple(dict.fromkeys(as_names("tests", tests)))
    for test in chosen or [chosen]:
        check_choice("tests", test, list(NAMES))
    check_flags(demean=demean)
    check_draws(draws, seed)
    panel, scope = open_panel(variables, data, subset, entity, time)
    battery = _Battery(bool(demean), draws, seed)
    for name, series in read_series(factors, panel, scope).items():
        sample = RunSample.of(panel, {name: series})
        options = AdfOptions.of(lags, max_lags, trend, sample.runs.lengths)
        battery.run(sample, chosen, options, optional=tests is None)
    return battery.result()


@dataclass(eq=False)
class _Battery:
    """Collects the tests of one call. Variables on the same runs share their simulations."""

    demean: bool
    draws: int | None
    seed: int
    rows: dict[tuple[str, str], dict[str, float]] = field(default_factory=dict)
    samples: dict[tuple[str, str], RunSample] = field(default_factory=dict)
    options: dict[str, AdfOptions] = field(default_factory=dict)
    counts: dict[tuple[str, str], int] = field(default_factory=dict)  # of draws
    scores: dict[tuple[str, str], float] = field(default_factory=dict)  # of the rejections
    refusals: list[tuple[str, str]] = field(default_factory=list)
    nulls: dict[Any, Statistics] = field(default_factory=dict)

    def run(self, whole: RunSample, tests: Sequence[str], options: AdfOptions, *, optional: bool) -> None:
        name = whole.names[0]
        self.options[name] = options
        groups: dict[tuple[str, int], list[str]] = {}
        for test in tests:
            try:
                self.samples[name, test] = sample = self._sample(whole, test, options)
                groups.setdefault((kernels.regression_of(test), sample.used.nobs), []).append(test)
            except PanelError:
                self.refusals.append((name, test))
                if not optional or (test == tests[-1] and not groups):
                    raise
        for (kind, _), group in groups.items():
            runs = self.samples[name, group[0]].runs
            null = self._null(runs, kind, group, options)
            for test, (stat, estimate) in kernels.outcomes(self._net(runs, kind), group, options).items():
                self.rows[name, test] = _row(test, stat[0], estimate[0], null.get(test), runs.nentities)
                self.counts[name, test] = len(null.get(test, ()))
                self.scores[name, test] = rejection_score(self.rows[name, test], null.get(test))

    def _net(self, runs: Runs, kind: str) -> Runs:
        return runs.demeaned() if self.demean and kind != "augmented" else runs

    def _sample(self, whole: RunSample, test: str, options: AdfOptions) -> RunSample:
        kind = kernels.regression_of(test)
        if test == "ips" and options.lags > kernels.IPS_MOST_LAGS:
            raise PanelError(
                f'The moments of ips are known for up to {kernels.IPS_MOST_LAGS} lags. Use fewer, or "fisher_z".'
            )
        remedy = "Use more periods." if kind == "plain" else 'Use fewer lags, or tests="ht_robust".'
        sample = whole.long_enough(kernels.periods_needed(test, options), test, remedy)
        sample = sample.sound(lambda runs: kernels.regress(runs, kind, options).is_sound, test)
        if self.demean:
            sample = sample.sound(
                lambda runs: kernels.regress(self._net(runs, kind), kind, options).is_sound, test
            )
        lengths = sample.runs.lengths
        if test in ("llc", "ht") and np.ptp(lengths):
            raise PanelError(
                f"{test} needs a balanced panel, but the runs of {whole.names[0]!r} have {lengths.min()} to "
                f'{lengths.max()} periods. Use tests="ips" or "ht_robust", which allow that.'
            )
        return sample

    def _null(self, runs: Runs, kind: str, tests: list[str], options: AdfOptions) -> Statistics:
        draws = count_draws(self.draws, runs, always=kind == "augmented")
        if not draws:
            return {}
        outline = runs.outline(CIPS_ENTITIES if kind == "augmented" else None)
        key = (*tests, options, outline.lengths.tobytes(), outline.periods.tobytes())
        if key not in self.nulls:
            self.nulls[key] = simulate(
                lambda walks: kernels.statistics(self._net(walks, kind), tests, options),
                outline,
                draws,
                self.seed,
            )
        return self.nulls[key]

    def result(self) -> DiagnosticResult:
        rows = {label: self.rows[label] for label in self.samples}
        texts = {(name, test): f"{NAMES[test]} on {name}" for name, test in [*rows, *self.refusals]}
        unreliable = [
            texts[label]
            for label, sample in self.samples.items()
            if _textbook_fails(label[1], sample.runs, self.scores[label])
        ]
        doubts = [doubt for name in self.options for doubt in self._doubts(name)]
        doubts += pvalue_doubts({texts[label]: row for label, row in rows.items()}, unreliable, self.draws)
        return report(
            rows,
            ["variable", "test"],
            {label: sample.used for label, sample in self.samples.items()},
            title="Panel unit-root tests",
            notes=self._notes(texts),
            names=NAMES,
            doubts=doubts,
        )

    def _doubts(self, name: str) -> list[str]:
        """Of one variable's samples, and of its strongest rejection."""
        samples = {test: sample for (own, test), sample in self.samples.items() if own == name}
        doubts = []
        for test, sample in samples.items():
            alike = [NAMES[one] for one in samples if samples[one].runs.nentities == sample.runs.nentities]
            doubts += sample.doubts(self.demean and test != "cips", f"{', '.join(alike)} on {name}")
        test = max(samples, key=lambda one: self.scores[name, one])
        if self.scores[name, test] and not self.demean and not self.scores.get((name, "cips")):
            remedy = 'Compare tests="cips", or demean=True.'
            doubts += common_shock_doubts(samples[test].runs, name, self.scores[name, test], remedy)
        return doubts

    def _notes(self, texts: dict[tuple[str, str], str]) -> list[str]:
        kinds = {kernels.regression_of(test) for _, test in self.rows}
        options = list(self.options.values())
        notes = ["Null: every entity's series has a unit root.", options[0].describe_terms()]
        if self.demean and kinds != {"augmented"}:
            notes.append("Period means are removed.")
        if "augmented" in kinds:
            notes.append("CIPS keeps the period means in the series, and adds them as regressors.")
        if kinds != {"plain"}:
            described = " or ".join(dict.fromkeys(one.describe_lags() for one in options))
            notes.append(f"The Dickey-Fuller regressions have {described}.")
        if "plain" in kinds:
            notes.append("HT takes no lags, and assumes that the changes are serially uncorrelated.")
        counts = {texts[label]: count for label, count in self.counts.items() if count or label[1] != "cips"}
        if counts:
            notes.append(describe_pvalues(counts))
        if len(counts) < len(self.counts):
            notes.append("CIPS has no p-value without draws.")
        if self.refusals:
            skipped = ", ".join(texts[label] for label in self.refusals)
            notes.append(f"The panel does not allow {skipped}; name one in tests= to see why.")
        return notes


def _textbook_fails(test: str, runs: Runs, score: float) -> bool:
    """Whether the textbook p-value is known to reject too often for this shape."""
    if kernels.regression_of(test) == "plain":  # a far rejection survives the skew
        return 0 < score < 4 and runs.nentities < FEW_FOR_HT
    ratio = runs.nentities / runs.lengths.mean()
    return bool(ratio > {"llc": 0.1, "fisher": 0.5, "fisher_z": 1}.get(test, np.inf))


def _row(
    test: str, stat: float, estimate: float, null: np.ndarray | None, nentities: int
) -> dict[str, float]:
    row = {
        "stat": stat,
        "pvalue": special.chdtrc(2 * nentities, stat) if test == "fisher" else special.ndtr(stat),
        "pvalue_simulated": simulated_pvalue(stat, null, upper=test == "fisher"),
        "estimate": estimate,
    }
    if test == "cips":
        row["pvalue"] = np.nan
        for percent in (1, 5, 10):
            row[f"cv{percent}"] = np.nan if null is None else np.quantile(null, percent / 100)
    return row
