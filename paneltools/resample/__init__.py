"""Bootstraps, sample splits and rolling windows of any specification."""

from paneltools.resample.draws import BootstrapResult, bootstrap
from paneltools.resample.splits import SplitResult, split
from paneltools.resample.windows import rolling
from paneltools.resample.windows_result import RollingResult

__all__ = ["BootstrapResult", "RollingResult", "SplitResult", "bootstrap", "rolling", "split"]
