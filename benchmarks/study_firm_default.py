"""FirmDefault beside Kim (2023), on the default grids and with every grid but productivity's doubled.

`--variants` adds steady states with 21 productivity states, entrants who expect loans, no recovery, and k_e = 0.16.
`--default-only` leaves out the doubled grids, which take most of the time.
`--recover` instead estimates three parameters from the model's own simulated firms, on coarse grids.
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import paneltools as pt
from paneltools.structural import indirect_inference, models

FIRMS = 200_000
MOMENTS = {  # name: the paper's model, and how close to it a solution should come
    "investment": (0.11, 0.015),
    "investment_low_cash": (0.07, 0.015),
    "investment_high_cash": (0.14, 0.015),
    "spread": (1.61, None),
    "exit_rate": (1.12, 0.10),
    "entrant_size": (0.17, None),
    "entrant_tfp": (1.55, 0.06),
    "entrant_investment": (0.46, 0.08),
    "exit_net_income_ratio": (-0.30, 0.03),
    "exit_tfp": (0.59, 0.02),
}
QUARTILES = {
    "net_income_ratio": ([-0.10, 0.02, 0.12, 0.31], [0.03] * 4),
    "investment": ([0.06, 0.09, 0.12, 0.17], [0.015] * 4),
    "spread": ([6.78, 0.36, 0.10, 0.05], [None] * 4),
    "exit_rate": ([4.66, 0.33, 0.08, 0.05], [0.6, 0.12, 0.03, 0.03]),
    "spread_no_recovery": ([6.78, 0.36, 0.10, 0.05], [None] * 4),
    "relative_log_size": ([1, 0.97, 0.95, 0.60], [0.06] * 4),
    "relative_log_size_sd": ([1, 0.71, 0.61, 1.14], [0.06] * 4),
}
LONG_RUN = {
    "productivity": (-0.3, 0.1),
    "intensive": (0.1, 0.1),
    "extensive": (-0.4, 0.1),
    "firms": (2.6, 0.7),
    "entrants": (-2.2, 0.7),
    "capital": (-0.4, 0.5),
    "final_output": (1.1, 0.5),
    "consumption": (1.2, 0.5),
}


def steady_rows(before, after):
    """(figure, ours, the paper's, tolerance) for the steady states without and with loans."""
    yield "price", before.price, np.nan, None
    for name, target in MOMENTS.items():
        yield name, before.moments[name], *target
    for name, targets in QUARTILES.items():
        for quartile, target in enumerate(zip(*targets, strict=True), 1):
            yield f"quartile {quartile}: {name}", before.quartiles.loc[quartile, name], *target
    yield "spread_no_recovery", before.quartiles["spread_no_recovery"].mean(), 1.61, None
    yield "intensive loss, %", 100 * (1 - before.aggregates["intensive"]), 1.1, None
    yield "zombie share, %", before.aggregates["zombie_share"], 8.0, 1.0
    for name, target in LONG_RUN.items():
        yield f"long run: {name}", 100 * (after.aggregates[name] / before.aggregates[name] - 1), *target


def path_rows(transition):
    changes = transition.changes
    for name in ("productivity", "intensive", "extensive"):
        yield f"year 10: {name}", changes.loc[10, name], LONG_RUN[name][0], 0.15
    yield "years 1-3: exit rate", changes.loc[1:3, "exit_rate"].mean(), -0.5, 0.15
    yield "year 3: zombie share", changes.loc[3, "zombie_share"], 4.1, None
    panel = transition.simulate(FIRMS, before=4, after=3)  # the first year only supplies lags
    means = 100 * panel.query("after == 0 and exit == 0").groupby("zombie").mean()
    for name, paper in {"leverage": 10.1, "profitability": -15.5, "investment": -7.1}.items():
        yield f"zombies less others: {name}", means.loc[1, name] - means.loc[0, name], paper, 2.5
    spread = panel.query("-2 <= year <= 0").groupby("firm")["spread"].mean().dropna()
    panel = panel.join((spread > spread.quantile(0.9)).astype(float).rename("high"))
    fit = pt.feols(
        "I(100 * investment) ~ high:after + high + L(np.log(capital)) + L(profitability) | year", panel
    )
    yield "investment regression", fit.params["high:after"], 4.02, 1.0
    yield "its standard error", fit.std_errors["high:after"], 0.28, None
    fit = pt.feols("exit ~ L(zombie):after + L(zombie) | year", panel)
    yield "exit regression", fit.params["L1.zombie:after"], -0.023, 0.015
    yield "its standard error ", fit.std_errors["L1.zombie:after"], 0.009, None


def figures(model, with_path=True):
    before = model.solve()
    if with_path:
        transition = before.transition(0.134)
        rows = [*steady_rows(before, transition.final), *path_rows(transition)]
    else:
        rows = list(steady_rows(before, replace(model, bg=0.134).solve(start=before)))
    return pd.DataFrame(rows, columns=["figure", "ours", "paper", "tolerance"]).set_index("figure")


def recovery():
    truth = models.FirmDefault(capital_points=40, debt_points=40, cash_points=20, signal_points=41)
    bounds = {"f": (0.4, 0.7), "pk_plus": (1.0, 3.0), "k_e": (0.14, 0.4)}
    # A few firms near default rule the mean spread, so its sampling variance is poorly measured.
    moments = (models.FirmDefault.moments, [name for name in MOMENTS if name != "spread"])
    fit = indirect_inference(
        replace(truth, f=0.6, pk_plus=1.3, k_e=0.28),
        truth.solve().simulate(10_000, 10, seed=99),
        auxiliary=[moments],
        estimate=bounds,
        simulations=4,
        simulate_options={"firms": 10_000},
        draws=200,
        starts=1,
        step=0.05,
    )
    print(fit.tidy()[["estimate", "se"]].assign(truth=[getattr(truth, name) for name in bounds]).round(4))
    print(fit.j)


if __name__ == "__main__" and "--recover" in sys.argv:
    recovery()
elif __name__ == "__main__":
    model = models.FirmDefault()
    table = figures(model)[["paper", "tolerance", "ours"]]
    misses = table.index[(table["ours"] - table["paper"]).abs() > table["tolerance"]]
    if "--variants" in sys.argv:
        table["21 states"] = figures(replace(model, productivity_points=21), False)["ours"]
        table["expect loans"] = figures(replace(model, entrants_expect_loans=True), False)["ours"]
        table["chi = 0"] = figures(replace(model, chi=0.0), False)["ours"]
        table["k_e = 0.16"] = figures(replace(model, k_e=0.16), False)["ours"]
    if "--default-only" not in sys.argv:
        grids = [f"{grid}_points" for grid in ("capital", "debt", "cash", "signal")]
        table["doubled"] = figures(replace(model, **{name: 2 * getattr(model, name) for name in grids}))[
            "ours"
        ]
    print(table.round(4).to_string(na_rep=""))
    print("Outside their tolerance:", ", ".join(misses) or "none")
    sys.exit(len(misses) > 0)
