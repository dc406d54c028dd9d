"""Structural models that simulate panels, and their estimation by indirect inference."""

from typing import TYPE_CHECKING

from paneltools.core.lazy import lazy_names

if TYPE_CHECKING:  # for editors and type checkers
    from paneltools.structural import models
    from paneltools.structural.firm import solve_firm
    from paneltools.structural.indirect import indirect_inference
else:
    __getattr__, __dir__ = lazy_names(__name__, {"firm": ["solve_firm"], "indirect": ["indirect_inference"]})

__all__ = ["indirect_inference", "models", "solve_firm"]
