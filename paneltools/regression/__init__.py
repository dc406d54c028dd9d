"""Least squares, 2SLS and Poisson with absorbed effects, AR(1) errors, and shared solvers."""

from typing import TYPE_CHECKING

from paneltools.core.lazy import lazy_names

if TYPE_CHECKING:  # for editors and type checkers
    from paneltools.regression.anderson_rubin import AndersonRubin
    from paneltools.regression.ar1 import FeAr1Result, FeAr1Spec, fe_ar1
    from paneltools.regression.fixed_effects import FeolsSpec, feols
    from paneltools.regression.margins import MarginalEffect
    from paneltools.regression.poisson import FepoisSpec, fepois
    from paneltools.regression.poisson_result import FepoisResult
    from paneltools.regression.result import FeolsResult
    from paneltools.regression.several import stepwise
    from paneltools.regression.wild import WildBootstrap
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "anderson_rubin": ["AndersonRubin"],
            "ar1": ["FeAr1Result", "FeAr1Spec", "fe_ar1"],
            "fixed_effects": ["FeolsSpec", "feols"],
            "margins": ["MarginalEffect"],
            "poisson": ["FepoisSpec", "fepois"],
            "poisson_result": ["FepoisResult"],
            "result": ["FeolsResult"],
            "several": ["stepwise"],
            "wild": ["WildBootstrap"],
        },
    )

__all__ = [
    "AndersonRubin",
    "FeAr1Result",
    "FeAr1Spec",
    "FeolsResult",
    "FeolsSpec",
    "FepoisResult",
    "FepoisSpec",
    "MarginalEffect",
    "WildBootstrap",
    "fe_ar1",
    "feols",
    "fepois",
    "stepwise",
]
