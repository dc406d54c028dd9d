"""Results in a stored format that holds no row of the data. docs/saving.md defines it."""

from paneltools.storage.file import load, save

__all__ = ["load", "save"]
