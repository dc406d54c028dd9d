"""The figures that the library makes itself. Importing this module imports matplotlib."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure


class OwnFigure(Figure):
    """A figure whose margins are ours to fill, and which a notebook shows once."""

    def _repr_html_(self) -> str | None:
        # A notebook shows a cell's value, and then every figure that is still open.
        if "inline" in plt.get_backend():
            plt.close(self)
        return super()._repr_html_()  # type: ignore[misc]
