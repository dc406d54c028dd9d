"""Bootstraps, sample splits and rolling windows of any specification."""

from typing import TYPE_CHECKING

from paneltools.core.lazy import lazy_names

if TYPE_CHECKING:  # for editors and type checkers
    from paneltools.resample.draws import BootstrapResult, bootstrap
    from paneltools.resample.splits import SplitResult, split
    from paneltools.resample.windows import rolling
    from paneltools.resample.windows_result import RollingResult
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "draws": ["BootstrapResult", "bootstrap"],
            "splits": ["SplitResult", "split"],
            "windows": ["rolling"],
            "windows_result": ["RollingResult"],
        },
    )

__all__ = ["BootstrapResult", "RollingResult", "SplitResult", "bootstrap", "rolling", "split"]
