"""Panel and threshold vector autoregressions, and their responses."""

from paneltools.var.base import VarResult
from paneltools.var.lag_order import select_lags
from paneltools.var.regimes import ThresholdSystem
from paneltools.var.responses import ResponseGroups, Responses
from paneltools.var.result import PvarResult
from paneltools.var.spec import PvarSpec, pvar
from paneltools.var.system import VarSystem
from paneltools.var.threshold import ThresholdSpec, threshold_var
from paneltools.var.threshold_result import ThresholdResult

__all__ = [
    "PvarResult",
    "PvarSpec",
    "ResponseGroups",
    "Responses",
    "ThresholdResult",
    "ThresholdSpec",
    "ThresholdSystem",
    "VarResult",
    "VarSystem",
    "pvar",
    "select_lags",
    "threshold_var",
]
