"""Panel econometrics for firm data.

Each public name is imported on first use, so that a script pays only for the estimators that it calls.
"""

from typing import TYPE_CHECKING

from paneltools.core.lazy import lazy_names

if TYPE_CHECKING:  # for editors and type checkers
    from paneltools import datasets, structural
    from paneltools.core.errors import PanelError, PanelWarning
    from paneltools.data import as_panel, describe_panel, prepare, read_panel
    from paneltools.diagnostics.cointegration import cointegration
    from paneltools.diagnostics.dependence import cross_dependence
    from paneltools.diagnostics.granger import granger
    from paneltools.diagnostics.specification import serial_correlation, slope_homogeneity
    from paneltools.diagnostics.unit_root import unit_root
    from paneltools.events import bacon, event_study, local_projection, trend_bounds
    from paneltools.gmm import dpgmm
    from paneltools.gmm.corrected import dpbc
    from paneltools.production import decompose, plot_decomposition, prodfn
    from paneltools.regression import fe_ar1, feols, fepois, stepwise
    from paneltools.regression.between import between
    from paneltools.regression.mean_group import mean_group
    from paneltools.regression.panel_ardl import panel_ardl
    from paneltools.regression.random_effects import random_effects
    from paneltools.regression.threshold import threshold_regression
    from paneltools.report.labels import Latex
    from paneltools.resample import bootstrap, rolling, split
    from paneltools.selection import (
        heckman,
        mills_ratio,
        profit_function,
        truncated_mvn_moments,
        truncnorm_moments,
    )
    from paneltools.storage import load, save
    from paneltools.tables import coefplot, correlations, summarize, table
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
            "data": ["as_panel", "describe_panel", "prepare", "read_panel"],
            "diagnostics.cointegration": ["cointegration"],
            "diagnostics.dependence": ["cross_dependence"],
            "diagnostics.granger": ["granger"],
            "diagnostics.specification": ["serial_correlation", "slope_homogeneity"],
            "diagnostics.unit_root": ["unit_root"],
            "events": ["bacon", "event_study", "local_projection", "trend_bounds"],
            "gmm": ["dpgmm"],
            "gmm.corrected": ["dpbc"],
            "production": ["decompose", "plot_decomposition", "prodfn"],
            "regression": ["fe_ar1", "feols", "fepois", "stepwise"],
            "regression.between": ["between"],
            "regression.mean_group": ["mean_group"],
            "regression.panel_ardl": ["panel_ardl"],
            "regression.random_effects": ["random_effects"],
            "regression.threshold": ["threshold_regression"],
            "resample": ["bootstrap", "rolling", "split"],
            "selection": [
                "heckman",
                "mills_ratio",
                "profit_function",
                "truncated_mvn_moments",
                "truncnorm_moments",
            ],
            "report.labels": ["Latex"],
            "storage": ["load", "save"],
            "tables": ["coefplot", "correlations", "summarize", "table"],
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

__version__ = "0.2.0"
__all__ = [
    "Latex",
    "PanelError",
    "PanelWarning",
    "Proxy",
    "Signs",
    "ThresholdSystem",
    "VarSystem",
    "as_panel",
    "bacon",
    "between",
    "bootstrap",
    "coefplot",
    "cointegration",
    "correlations",
    "cross_dependence",
    "datasets",
    "decompose",
    "describe_panel",
    "dpbc",
    "dpgmm",
    "event_study",
    "fe_ar1",
    "feols",
    "fepois",
    "granger",
    "heckman",
    "load",
    "local_projection",
    "mean_group",
    "mills_ratio",
    "panel_ardl",
    "plot_decomposition",
    "prepare",
    "prodfn",
    "profit_function",
    "pvar",
    "random_effects",
    "read_panel",
    "rolling",
    "save",
    "select_lags",
    "serial_correlation",
    "slope_homogeneity",
    "split",
    "stata_pvar",
    "stepwise",
    "structural",
    "summarize",
    "table",
    "threshold_regression",
    "threshold_var",
    "trend_bounds",
    "truncated_mvn_moments",
    "truncnorm_moments",
    "unit_root",
]
