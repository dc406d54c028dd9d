"""Every public plot can be sized, or drawn in the user's axes."""

import ast
from pathlib import Path

import paneltools as pt


def test_every_plot_takes_and_uses_figsize_and_ax():
    plots = {}
    for file in Path(pt.__file__).parent.rglob("*.py"):
        if "plot" not in (source := file.read_text(encoding="utf-8")):
            continue
        for node in ast.parse(source).body:
            for member in node.body if isinstance(node, ast.ClassDef) else [node]:
                name = getattr(member, "name", "")
                if name == "coefplot" or (name.startswith("plot") and member is not node):
                    plots[f"{file.parent.name}/{file.name}: {node.name}.{name}"] = member
    assert len(plots) > 25
    for name, plot in plots.items():
        taken = {one.arg for one in [*plot.args.args, *plot.args.kwonlyargs]}
        used = {one.id for one in ast.walk(plot) if isinstance(one, ast.Name)}
        assert {"figsize", "ax"} <= taken & used, name
