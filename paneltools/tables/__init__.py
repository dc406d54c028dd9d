"""Several fits side by side: each as columns of estimates (fits), which rows to show (terms), the cells (build)."""

from paneltools.tables.build import table

__all__ = ["table"]
