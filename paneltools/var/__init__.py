"""Panel and threshold vector autoregressions, and their responses."""

from typing import TYPE_CHECKING

from paneltools.core.lazy import lazy_names

if TYPE_CHECKING:  # for editors and type checkers
    from paneltools.var.base import VarResult
    from paneltools.var.gmm_spec import PvarSpec
    from paneltools.var.groups import ResponseGroups
    from paneltools.var.identify import Proxy, Signs
    from paneltools.var.lag_order import select_lags
    from paneltools.var.mean_group_result import MeanGroupResult
    from paneltools.var.regimes import ThresholdSystem
    from paneltools.var.responses import Responses
    from paneltools.var.result import PvarResult
    from paneltools.var.spec import pvar
    from paneltools.var.stata import stata_pvar
    from paneltools.var.stata_result import StataResult
    from paneltools.var.system import VarSystem
    from paneltools.var.threshold import ThresholdSpec, threshold_var
    from paneltools.var.threshold_result import ThresholdResult
    from paneltools.var.within_result import WithinResult
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "base": ["VarResult"],
            "gmm_spec": ["PvarSpec"],
            "groups": ["ResponseGroups"],
            "identify": ["Proxy", "Signs"],
            "lag_order": ["select_lags"],
            "mean_group_result": ["MeanGroupResult"],
            "regimes": ["ThresholdSystem"],
            "responses": ["Responses"],
            "result": ["PvarResult"],
            "spec": ["pvar"],
            "stata": ["stata_pvar"],
            "stata_result": ["StataResult"],
            "system": ["VarSystem"],
            "threshold": ["ThresholdSpec", "threshold_var"],
            "threshold_result": ["ThresholdResult"],
            "within_result": ["WithinResult"],
        },
    )

__all__ = [
    "MeanGroupResult",
    "Proxy",
    "PvarResult",
    "PvarSpec",
    "ResponseGroups",
    "Responses",
    "Signs",
    "StataResult",
    "ThresholdResult",
    "ThresholdSpec",
    "ThresholdSystem",
    "VarResult",
    "VarSystem",
    "WithinResult",
    "pvar",
    "select_lags",
    "stata_pvar",
    "threshold_var",
]
