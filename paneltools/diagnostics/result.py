"""The one result of all tests, which prints as a paper's table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from paneltools.core.errors import display_names, warn
from paneltools.core.frozen import Reported
from paneltools.core.labels import ordered_index
from paneltools.core.panel import Panel
from paneltools.core.rows import RowsUsed, count_dropped
from paneltools.report.numbers import format_frame, format_number
from paneltools.report.tables import Table

STARS = (0.1, 0.05, 0.01)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DiagnosticResult(Reported):
    """The outcome of one or several tests. It prints as a table, with the null hypothesis in words.

    Attributes
    ----------
    table : DataFrame
        A row for each statistic: stat, pvalue, any columns of the test's own, nentities and nobs. The printed
        p-values and stars are those of pvalue_simulated, where there is one.
    dropped : Series
        The rows not used, by cause. Where each row of `table` has its own sample, its labels come first.
    warnings : tuple of str
        The doubts that were issued as `PanelWarning`.
    """

    table: pd.DataFrame
    dropped: pd.Series
    warnings: tuple[str, ...]
    _title: str
    _notes: tuple[str, ...]
    _names: dict[str, str]  # how tests, and the columns to show beside them, are printed

    def summary(self, labels: Mapping[str, str] | None = None) -> Table:
        """The printed table. `labels` gives display names to variables and tests."""
        display = display_names(labels)
        table = self.table
        simulated = table.get("pvalue_simulated", table["pvalue"] * np.nan)
        pvalues = simulated.fillna(table["pvalue"])
        stats = [
            format_number(stat, 3) + "*" * sum(pvalue < level for level in STARS)
            for stat, pvalue in zip(table["stat"], pvalues, strict=True)
        ]
        cells = pd.DataFrame(
            {"Statistic": stats, "p-value": [format_number(p, 3) for p in pvalues]}, table.index
        )
        extras = [name for name in table if name in self._names]
        cells[[self._names[name] for name in extras]] = format_frame(table[extras], 3)
        cells["Entities"] = [format_number(count) for count in table["nentities"]]
        if "test" in table.index.names:
            cells = cells.rename(lambda test: display(test, self._names[test]), level="test")
        for level in set(table.index.names) - {"test"}:
            cells = cells.rename(display, level=level)
        legend = ", ".join(f"{'*' * count} p < {level:g}" for count, level in enumerate(STARS, 1)) + "."
        if table.index.names == ["variable", "test"]:
            cells, legend = _tests_across(cells), f"p-values in brackets. {legend}"
        else:
            cells.index.names = [name.capitalize() for name in table.index.names]
        notes = [" ".join(self._notes), legend, *self._losses()]
        return Table(cells, self._title, [*notes, *(f"Warning: {doubt}" for doubt in self.warnings)])

    def _losses(self) -> list[str]:
        """A note for each distinct account of the rows not used."""
        accounts: dict[tuple[str, ...], list[str]] = {}
        for label, count in self.dropped.items():
            *keys, cause = label if isinstance(label, tuple) else (label,)
            accounts.setdefault(tuple(keys), []).append(f"{count:,} ({cause})")
        texts = {sample: "; ".join(causes) for sample, causes in accounts.items()}
        names: dict[str, list[str]] = {}
        for sample, text in texts.items():
            related = [label for label in self.table.index if label[:1] == sample[:1]]
            is_shared = all(texts.get(label) == text for label in related)  # by all tests of a variable
            names.setdefault(text, []).append(" / ".join(sample[:1] if is_shared else sample))
        return [
            f"Rows not used: {text}."
            if own == [""] or len(own) == len(self.table)
            else f"Rows not used for {', '.join(dict.fromkeys(own))}: {text}."
            for text, own in names.items()
        ]

    def to_latex(
        self, path: str | Path | None = None, *, caption: str | None = None, label: str | None = None
    ) -> str:
        """A booktabs table, also written to `path` if given. With a `caption` or `label` it floats."""
        return self.summary().to_latex(path, caption=caption, label=label)

    def to_markdown(self, path: str | Path | None = None) -> str:
        """A pipe table, also written to `path` if given."""
        return self.summary().to_markdown(path)

    def to_html(self, path: str | Path | None = None) -> str:
        """An HTML fragment, also written to `path` if given."""
        return self.summary().to_html(path)


def _tests_across(cells: pd.DataFrame) -> pd.DataFrame:
    """A row a variable and a column a test, with p-values below, and counts where they differ by variable."""
    tests = cells.index.unique("test")
    counts = cells["Entities"].groupby(level="test", sort=False)
    is_shared = counts.nunique().max() == 1
    rows = []
    for variable, own in cells.groupby(level="variable", sort=False):
        own = own.droplevel("variable").reindex(tests, fill_value="")
        rows += [(variable, list(own["Statistic"])), ("", [text and f"[{text}]" for text in own["p-value"]])]
        if not is_shared:
            rows.append(("Entities", list(own["Entities"])))
    if is_shared:
        rows.append(("Entities", list(counts.first()[tests])))
    return pd.DataFrame([row for _, row in rows], [label for label, _ in rows], list(tests))


def report(
    rows: Mapping[Any, Mapping[str, Any]],
    levels: Sequence[str],
    used: RowsUsed | Mapping[Any, RowsUsed],
    *,
    title: str,
    notes: Sequence[str],
    names: Mapping[str, str],
    doubts: Sequence[str],
) -> DiagnosticResult:
    """The end of every test. `used` is the one sample of all `rows`, or has a sample for each."""
    samples = dict.fromkeys(rows, used) if isinstance(used, RowsUsed) else used
    index = ordered_index(rows, levels) if len(levels) > 1 else pd.Index(list(rows), name=levels[0])
    records = [
        {**row, "nentities": row.get("nentities", samples[label].nentities), "nobs": samples[label].nobs}
        for label, row in rows.items()
    ]
    if isinstance(used, RowsUsed):
        dropped = count_dropped(used.dropped)
    else:
        losses = {
            (*(label if len(levels) > 1 else [label]), cause): count
            for label in rows
            for cause, count in samples[label].dropped.items()
            if count
        }
        labels = ordered_index(losses, [*levels, "reason"])
        dropped = pd.Series(list(losses.values()), labels, dtype=np.int64, name="rows")
    panel: Panel = next(iter(samples.values())).panel
    result = DiagnosticResult(
        table=pd.DataFrame(records, index),
        dropped=dropped,
        warnings=tuple(dict.fromkeys([*panel.learned.doubts, *doubts])),
        _title=title,
        _notes=tuple(notes),
        _names=dict(names),
    )
    warn(*result.warnings)
    return result
