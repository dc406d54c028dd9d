"""The work around an estimator: reading files, building variables and describing a panel."""

from paneltools.data import prepare
from paneltools.data.comparison.build import table
from paneltools.data.declare import as_panel
from paneltools.data.describe import PanelDescription, describe_panel
from paneltools.data.reading import read_panel

__all__ = ["PanelDescription", "as_panel", "describe_panel", "prepare", "read_panel", "table"]
