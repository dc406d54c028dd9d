"""Least squares, 2SLS and Poisson with absorbed effects, AR(1) errors, and shared solvers."""

from paneltools.regression.anderson_rubin import AndersonRubin
from paneltools.regression.ar1 import FeAr1Result, FeAr1Spec, fe_ar1
from paneltools.regression.fixed_effects import FeolsSpec, feols
from paneltools.regression.margins import MarginalEffect
from paneltools.regression.poisson import FepoisSpec, fepois
from paneltools.regression.poisson_result import FepoisResult
from paneltools.regression.result import FeolsResult
from paneltools.regression.several import stepwise
from paneltools.regression.wild import WildBootstrap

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
