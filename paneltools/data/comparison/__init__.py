"""The former home of `paneltools.tables`, kept for programs that import from it."""
