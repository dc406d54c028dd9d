"""Production functions by proxy methods, with productivity and markups."""

from paneltools.production.decomposition import decompose, plot_decomposition
from paneltools.production.estimator import prodfn
from paneltools.production.result import LawOfMotion, ProductionResult
from paneltools.production.spec import ProductionSpec

__all__ = ["LawOfMotion", "ProductionResult", "ProductionSpec", "decompose", "plot_decomposition", "prodfn"]
