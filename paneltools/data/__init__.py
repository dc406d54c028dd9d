"""The work around an estimator: reading files, building variables and describing a panel."""

from typing import TYPE_CHECKING

from paneltools.core.lazy import lazy_names

if TYPE_CHECKING:
    from paneltools.data import prepare
    from paneltools.data.comparison.build import table
    from paneltools.data.declare import as_panel
    from paneltools.data.describe import PanelDescription, describe_panel
    from paneltools.data.reading import read_panel
else:  # so that reading a file waits for no formula, table or estimator
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "comparison.build": ["table"],
            "declare": ["as_panel"],
            "describe": ["PanelDescription", "describe_panel"],
            "reading": ["read_panel"],
        },
    )

__all__ = ["PanelDescription", "as_panel", "describe_panel", "prepare", "read_panel", "table"]
