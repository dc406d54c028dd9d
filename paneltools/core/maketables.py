"""The attributes through which the maketables package reads a result. Neither package imports the other."""

from typing import Any

import pandas as pd

from paneltools.core.inference import HypothesisTest
from paneltools.report.numbers import format_number

# Our labels of the statistics that maketables has keys for. Any other statistic's key is its label.
_KEYS = {
    "Observations": "N",
    "Entities": "n_groups",
    "R-squared": "r2",
    "Within R-squared": "r2_within",
    "Log likelihood": "ll",
}
EFFECTS = " effects"  # a row such as "firm effects" marks absorbed effects


class MaketablesPlugin:
    """For `Result`, whose hooks it reads."""

    def _keyed_statistics(self: Any) -> dict[str, Any]:
        """The foot of a table, with a test as its p-value."""
        statistics: dict[str, Any] = {}
        for label, value in self._statistics().items():
            if isinstance(value, HypothesisTest):
                statistics[f"{label} (p-value)"] = value.pvalue
            elif label not in self._setup.effect_rows():
                statistics[_KEYS.get(label, label)] = (
                    format_number(value) if isinstance(value, bool) else value
                )
        return statistics

    @property
    def __maketables_coef_table__(self: Any) -> pd.DataFrame:
        tidy = self.tidy().drop(index=self._nuisance())
        # maketables takes only flat names, and prints a colon as an interaction.
        names = [" / ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in tidy.index]
        columns = {"estimate": "b", "stat": "t", "pvalue": "p", "lower": "ci95l", "upper": "ci95u"}
        return tidy.rename(columns=columns).set_axis(pd.Index(names, name="Coefficient"))

    def __maketables_stat__(self, key: str) -> Any:
        return self._keyed_statistics().get(key)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"n_groups": "Entities"}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return list(self._keyed_statistics())

    @property
    def __maketables_depvar__(self: Any) -> str:
        return str(self._dependent() or self._title())

    @property
    def __maketables_fixef_string__(self: Any) -> str | None:
        return "+".join(self._setup.effects) or None

    @property
    def __maketables_var_labels__(self) -> None:
        return None

    @property
    def __maketables_vcov_info__(self: Any) -> dict[str, Any]:
        return {"vcov_type": self._setup.describe_errors()} if self._setup.errors else {}
