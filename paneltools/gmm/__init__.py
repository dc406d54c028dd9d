"""Dynamic panel GMM: the block-structured engine, and `dpgmm` on it."""

from typing import TYPE_CHECKING

from paneltools.core.lazy import lazy_names

if TYPE_CHECKING:  # for editors and type checkers
    from paneltools.gmm.result import GmmResult
    from paneltools.gmm.spec import GmmSpec, dpgmm
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "result": ["GmmResult"],
            "spec": ["GmmSpec", "dpgmm"],
        },
    )

__all__ = ["GmmResult", "GmmSpec", "dpgmm"]
