"""One specification fitted to each rolling window of periods."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from paneltools.core.errors import PanelError, check_integer, listing, warn
from paneltools.core.keys import Entity
from paneltools.core.learned import different_bases
from paneltools.core.panel import Panel
from paneltools.core.parallel import Failure, parallel_map
from paneltools.core.result import Result, flat_names
from paneltools.core.rows import count_dropped
from paneltools.core.spec import Spec, checked_spec
from paneltools.resample.groups import Subsamples
from paneltools.resample.stacked import Placement
from paneltools.resample.windows_result import RollingResult, window_names

MAX_WINDOWS = 100_000
LEFT_OUT = "None of the group's rows is in the subset."


def rolling(
    spec: Spec[Any],
    data: pd.DataFrame,
    window: int = 5,
    by: str | Sequence[str] | None = None,
    *,
    n_jobs: int | None = None,
    progress: bool | None = None,
    entity: Entity = None,
    time: str | None = None,
) -> RollingResult:
    """Fit a specification to each window of periods, to see how its estimates move over time.

    There is a fit for each period t such that t - (window - 1) / 2 to t + (window - 1) / 2 lies inside the
    data's calendar. A window is fitted as if it were the whole data, so lags do not reach outside it; exits and
    `subset` are the whole data's. Windows overlap, so their estimates are not independent.

    Parameters
    ----------
    spec : Spec
        An estimator called without data, or ``fit.spec``.
    data : DataFrame
        The panel.
    window : int
        An odd number of periods.
    by : str or list of str, optional
        Columns, such as the industry, whose groups each get their own windows.
    n_jobs, progress
        ``n_jobs=-1`` shares the windows among all cores.
    entity, time : str, optional
        The columns, if neither the index nor `spec` gives them.

    References
    ----------
    De Loecker, Eeckhout and Unger (2020), "The Rise of Market Power and the Macroeconomic Implications",
    Quarterly Journal of Economics 135, 561-644.

    Examples
    --------
    >>> data = pt.datasets.production_panel(firms=300, years=7, design=2)
    >>> spec = pt.prodfn("y ~ l + k", state="k", proxy="m", method="lp", bootstrap=0)
    >>> pt.rolling(spec, data, window=5).params["l"].round(1).to_dict()
    {3: 0.6, 4: 0.6, 5: 0.6}
    """
    spec = checked_spec(spec, entity, time)
    panel = spec._panel(data)
    spec, groups = spec._on(panel), Subsamples.of(panel, by, "rolling", least=1)
    centres, times = _centres(panel, window, groups)
    tasks = [(code, centre) for code in range(len(groups.labels)) for centre in centres]
    keys = [(*labels, label) if groups.names else label for labels in groups.tuples for label in times]
    members = [np.flatnonzero(groups.codes == code) for code in range(len(groups.labels))]
    # A worker is sent a group's rows alone.
    parts = [
        panel.subset(groups.codes == code).detach() if panel.inside[rows].any() else None
        for code, rows in enumerate(members)
    ]
    outputs = parallel_map(
        partial(_fit_window, spec, window // 2),
        [(parts[code], centre) for code, centre in tasks],
        n_jobs=n_jobs,
        progress=progress,
        label="windows",
    )
    fits, failures = {}, {}
    for key, (code, _), output in zip(keys, tasks, outputs, strict=True):
        if isinstance(output, Failure):
            failures[key] = output.reason
        else:
            fits[key], part, positions = output
            part.whole = cast(Panel, parts[code]), positions
    if not fits:
        raise PanelError(f"No window can be fitted. {_commonest(failures)[0]}")

    nearest, rows = centres[np.searchsorted((centres[1:] + centres[:-1]) / 2, panel.periods)], {}
    short = []
    for key, (code, centre) in zip(keys, tasks, strict=True):
        if key in fits:
            own = members[code][np.abs(panel.periods[members[code]] - centre) <= window // 2]
            rows[key] = np.where(nearest[own] == centre, own, -1)
            if len(pd.unique(panel.periods[own[panel.inside[own]]])) < window:
                short.append(key)
    unplaced = np.count_nonzero(groups.codes >= 0) - sum(np.count_nonzero(own >= 0) for own in rows.values())
    doubts = _doubts(fits, failures)
    warn(*doubts)
    names = [*groups.names, panel.time]
    return RollingResult(
        spec=spec,
        by=groups.by,
        window=window,
        fits=fits,
        dropped=count_dropped({**groups.missing, "window not fitted": unplaced}),
        warnings=tuple(doubts),
        _keys=pd.MultiIndex.from_tuples(keys, names=names) if groups.names else times.rename(panel.time),
        _short=tuple(short),
        _placement=Placement.of(panel, fits, rows),
    )


def _centres(panel: Panel, window: int, groups: Subsamples) -> tuple[np.ndarray, pd.Index]:
    """The period numbers of the windows' centres, and their times."""
    panel.require("rolling", entity=False)
    check_integer("window", window, 1, MAX_WINDOWS)
    if window % 2 == 0:
        raise PanelError(f"A window needs a middle period. Give an odd number, such as window={window + 1}.")
    if panel.time in groups.names:
        raise PanelError(f"The windows already run over {panel.time!r}. Leave it out of by=.")
    numbers = panel.calendar.numbers
    fits = (numbers - window // 2 >= numbers[0]) & (numbers + window // 2 <= numbers[-1])
    if not fits.any():
        raise PanelError(
            f"No window of {window} periods lies inside the data: {panel.calendar.describe()}. Shorten it."
        )
    if (count := int(fits.sum()) * len(groups.labels)) > MAX_WINDOWS:
        raise PanelError(f"That makes {count:,} windows, and the limit is {MAX_WINDOWS:,}. Use fewer groups.")
    return numbers[fits], panel.calendar.labels[fits]


def _fit_window(
    spec: Spec[Any], reach: int, task: tuple[Panel | None, int]
) -> tuple[Result, Panel, np.ndarray]:
    """The fit; its panel, which comes back without data; and that panel's rows in the group."""
    group, centre = task
    if group is None:
        raise PanelError(LEFT_OUT)
    if not (is_near := np.abs(group.periods - centre) <= reach).any():
        raise PanelError("The group has no row in the window.")
    part = group.subset(is_near)
    fit = spec._run(part)
    del part.detach().data
    return fit, part, np.flatnonzero(is_near)


def _commonest(failures: dict[Any, str]) -> tuple[str, int]:
    """A cause and its count. That the user left a group out must not hide another."""
    return max(Counter(failures.values()).items(), key=lambda cause: (cause[0] != LEFT_OUT, cause[1]))


def _doubts(fits: dict[Any, Result], failures: dict[Any, str]) -> list[str]:
    doubts, total = [], len(fits) + len(failures)
    if failures:
        reason, count = _commonest(failures)
        doubts.append(
            f"{len(failures):,} of {total:,} windows could not be fitted, and have NaN: "
            f"{window_names(failures)}. The commonest cause ({count:,}): {reason}"
        )
    kinds: dict[str, dict[Any, str]] = {}  # warnings that open alike but for their numbers are of one kind
    for key, fit in fits.items():
        for doubt in fit.warnings:
            kinds.setdefault(re.sub(r"[-\d.,]+", "", doubt)[:40], {}).setdefault(key, doubt)
    for own in kinds.values():
        doubts.append(
            f"{len(own):,} of {total:,} windows have warnings of their own: {window_names(own)}. The first: "
            f"{next(iter(own.values()))}"
        )
    moved, unlike = different_bases([fit._learned for fit in fits.values()]), set()
    for fit in fits.values() if moved else ():
        resting, hidden = fit._learned.resting_on(moved), set(fit._nuisance())
        shown = (label for label in fit._estimates()[0].index if label not in hidden)
        if own_unlike := [label for label in shown if fit._column(label) in resting]:
            unlike |= set(flat_names(pd.Index(own_unlike)))
    if unlike:
        doubts.append(
            f"{listing(sorted(unlike), 3)} may not have one base in all windows, so its path has no meaning. "
            "Compare the other terms only."
        )
    return doubts
