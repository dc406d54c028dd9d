"""`as_panel`: say once what a frame's entity, time and step are."""

from collections.abc import Sequence

import pandas as pd

from paneltools.core.calendar import check_step
from paneltools.core.keys import with_step
from paneltools.core.panel import Panel


def as_panel(
    data: pd.DataFrame,
    entity: str | Sequence[str] | None = None,
    time: str | None = None,
    *,
    step: int | str | None = None,
) -> pd.DataFrame:
    """The data with a checked (entity, time) index, as after Stata's ``xtset``.

    Parameters
    ----------
    data : DataFrame
        Or a polars or Arrow table. It is not changed.
    entity : str or list of str
        Several columns, such as ``["exporter", "importer"]``, make the level ``exporter_importer``, and stay
        columns themselves.
    time : str
    step : int or str, optional
        The length of one period, which is one lag: 5 for whole years that lie five apart. For dates give its
        unit too, as in "6M", "2Q", "5Y" or "2W".

    Returns
    -------
    DataFrame
        In the same order of rows. ``attrs["step"]`` holds the step, so declare it after any merge, which
        drops ``attrs``.

    Examples
    --------
    >>> data = pd.DataFrame({"country": "A", "year": [1990, 1995, 2005], "gdp": [1.0, 2.0, 4.0]})
    >>> pt.prepare.lag(pt.as_panel(data, "country", "year", step=5), "gdp").tolist()
    [nan, 1.0, nan]
    """
    check_step(step)
    panel = Panel(data, entity, time)
    panel.require("as_panel")
    keys = [str(panel.entity), str(panel.time)]
    levels = [name for name in panel.data.index.names if name not in (None, *keys, *panel.data.columns)]
    frame = panel.data.reset_index(levels).drop(columns=keys, errors="ignore")
    frame.index = pd.MultiIndex.from_arrays([panel.column(name).array for name in keys], names=keys)
    frame = with_step(frame, panel.time, step)
    _ = Panel(frame).calendar  # refuses times that are off the grid
    return frame
