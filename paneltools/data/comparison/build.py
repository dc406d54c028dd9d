"""`table`, under the path that the first release gave it."""

from paneltools.tables import table

__all__ = ["table"]
