"""A paper's tables: fits side by side (fits, terms, build), any frame, and the data's own statistics."""

from paneltools.tables.build import table
from paneltools.tables.coefficient_plot import coefplot
from paneltools.tables.descriptive import correlations, summarize

__all__ = ["coefplot", "correlations", "summarize", "table"]
