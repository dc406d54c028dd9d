"""The remedies that GMM's warnings and refusals name: only those that can help, and that the call has not taken."""

import numpy as np

from paneltools.gmm.sample import Sample

THIN_SHARE = 0.1  # of the entities of the fullest period
LONG_PANEL = 20  # rows of the median entity, from which least squares with a bias correction does better
VERY_LONG_PANEL = 40  # from which each entity can have a VAR of its own
LARGE_ROOT = 0.8  # from which lagged levels say little about the next difference


def persistence_advice(lags: dict[int, float], se: float, term: str) -> list[str]:
    """Where to look if the coefficients of y's `lags`, whose sum has the error `se`, make it persistent."""
    polynomial = [1.0, *(-lags.get(lag, 0.0) for lag in range(1, max(lags) + 1))]
    root = np.abs(np.roots(polynomial)).max()
    if root >= LARGE_ROOT:
        finding = f"The largest autoregressive root is {root:.2f}."
    elif sum(lags.values()) + 2 * se >= LARGE_ROOT:  # weak instruments pull the estimate itself down
        finding = f"An autoregressive root of {LARGE_ROOT} is within two standard errors."
    else:
        return []
    return [
        f"{finding} Lags of a persistent series are weak instruments, and these intervals may be too narrow: see "
        f"fit.underid and fit.weak_iv({term!r})."
    ]


def median_rows(sample: Sample) -> float:
    return sample.counts.length(0.5)


def long_panel_advice(sample: Sample) -> str:
    """The estimators for a long panel; nothing in a short one."""
    return advice_for_rows(median_rows(sample), len(sample.model.equations) == 1)


def advice_for_rows(rows: float, is_one_equation: bool = False) -> str:
    if rows < LONG_PANEL:
        return ""
    single = "dpbc if the other regressors are strictly exogenous, or " if is_one_equation else ""
    advice = f"The median entity has {rows:.0f} rows, and GMM is for short panels: "
    advice += f'use {single}pvar with estimator="within"'
    return advice + (', or "mean_group" if the slopes may differ.' if rows >= VERY_LONG_PANEL else ".")


def fewer_instruments(sample: Sample, nclusters: int, spare: int) -> str:
    """How to cut the instruments, of which `spare` are more than the coefficients need."""
    ndummies = len(sample.automatic) - sample.model.intercept
    if ndummies >= nclusters:
        return (
            f"The {ndummies} period dummies alone use up the rank that {nclusters} entities or clusters give, "
            "whatever the other instruments."
        )
    groups = [(group.collapse, *group.lags) for group in sample.model.groups if group.lags is not None]
    ways = []
    if spare and not all(collapse for collapse, _, _ in groups):
        ways.append("collapse=True")
    if spare and any(first != last for _, first, last in groups):
        ways.append("an earlier last lag")
    return f"Try {', or '.join(ways)}." if ways else ""


def remedies(sample: Sample, nclusters: int, spare: int, *, steps: int | None = None) -> str:
    """What to do about too many instruments. `steps` is a count of steps that avoids the trouble."""
    parts = [fewer_instruments(sample, nclusters, spare), long_panel_advice(sample)]
    # In a long panel one step is close to the within fit without a correction, and its bands miss.
    if steps == 1 and sample.model.nonlinear:
        parts.append("Use steps=1 without nonlinear=True.")
    elif steps not in (None, sample.model.steps) and not (steps == 1 and parts[1]):
        parts.append(f"Use steps={steps}.")
    return " ".join(filter(None, parts)) or "Add entities, or use a smaller model."


def thin_periods(sample: Sample, nclusters: int, ninstruments: int) -> str:
    """The cause and remedy of a singular weight, if some periods have far fewer entities than the others."""
    counts = sample.observed
    thin = np.flatnonzero((counts > 0) & (counts < min(ninstruments, THIN_SHARE * counts.max())))
    if ninstruments > nclusters or not len(thin):
        return ""
    calendar = sample.source.learned.calendar
    periods = [f"{calendar.label(sample.span[at])} has {counts[at]}" for at in thin]
    listed = ", ".join(periods[:6]) + (", and more" if len(periods) > 6 else "")
    return (
        f"Some periods have too few entities for their instruments: {listed}. Remove their rows from the data, "
        "as subset= would keep them as lags."
    )


def rank_refusal(sample: Sample, nclusters: int, ninstruments: int, ncoefs: int, rank: int) -> str:
    """Why a two-step weight of this `rank` gives no estimates."""
    ndummies = len(sample.automatic) - sample.model.intercept
    if rank < ncoefs:
        fault = f"The two-step weight has rank {rank}, too low for {ncoefs} coefficients"
        fault += " (period dummies included)" if ndummies else ""
    else:
        fault = (
            "The two-step weight is singular, and the moments that it keeps do not identify the coefficients"
        )
    if thin := thin_periods(sample, nclusters, ninstruments):
        return f"{fault}. {thin}"
    spare = ninstruments - ncoefs if ncoefs <= nclusters else 0  # otherwise no cut leaves enough rank
    return (
        f"{fault}: there are {nclusters} entities or clusters for {ninstruments} instruments. "
        f"{remedies(sample, nclusters, spare, steps=1)}"
    )
