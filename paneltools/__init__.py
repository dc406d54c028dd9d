"""Panel econometrics for firm data.

Each public name is imported on first use, so that a script pays only for the estimators that it calls.
"""

from typing import TYPE_CHECKING

from paneltools.core.lazy import lazy_names

if TYPE_CHECKING:  # for editors and type checkers
    from paneltools import datasets, structural
    from paneltools.core.errors import PanelError, PanelWarning
    from paneltools.data import describe_panel, prepare, read_panel
    from paneltools.events import event_study, local_projection
    from paneltools.gmm import dpgmm
    from paneltools.production import prodfn
    from paneltools.regression import fe_ar1, feols
    from paneltools.resample import bootstrap, split
    from paneltools.selection import (
        heckman,
        mills_ratio,
        profit_function,
        truncated_mvn_moments,
        truncnorm_moments,
    )
    from paneltools.tables import table
    from paneltools.var import (
        Proxy,
        Signs,
        ThresholdSystem,
        VarSystem,
        pvar,
        select_lags,
        stata_pvar,
        threshold_var,
    )
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "core.errors": ["PanelError", "PanelWarning"],
            "data": ["describe_panel", "prepare", "read_panel"],
            "events": ["event_study", "local_projection"],
            "gmm": ["dpgmm"],
            "production": ["prodfn"],
            "regression": ["fe_ar1", "feols"],
            "resample": ["bootstrap", "split"],
            "selection": [
                "heckman",
                "mills_ratio",
                "profit_function",
                "truncated_mvn_moments",
                "truncnorm_moments",
            ],
            "tables": ["table"],
            "var": [
                "Proxy",
                "Signs",
                "ThresholdSystem",
                "VarSystem",
                "pvar",
                "select_lags",
                "stata_pvar",
                "threshold_var",
            ],
        },
    )

__version__ = "0.1.0"
__all__ = [
    "PanelError",
    "PanelWarning",
    "Proxy",
    "Signs",
    "ThresholdSystem",
    "VarSystem",
    "bootstrap",
    "datasets",
    "describe_panel",
    "dpgmm",
    "event_study",
    "fe_ar1",
    "feols",
    "heckman",
    "local_projection",
    "mills_ratio",
    "prepare",
    "prodfn",
    "profit_function",
    "pvar",
    "read_panel",
    "select_lags",
    "split",
    "stata_pvar",
    "structural",
    "table",
    "threshold_var",
    "truncated_mvn_moments",
    "truncnorm_moments",
]
