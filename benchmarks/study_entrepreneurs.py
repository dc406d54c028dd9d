"""models.Entrepreneurs beside Bond, Tybout and Utar's tables, on finer grids, and estimated on its own panels.

Name the parts to run, or none for all: paper, argentina, welfare, grids, recovery.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from paneltools.report.numbers import format_frame
from paneltools.report.tables import Table
from paneltools.structural import indirect_inference, models
from paneltools.structural.models.entrepreneurs.statistics import INDUSTRY_LABELS

SIMULATIONS = 20
READINGS = {"p = 0.104": models.Entrepreneurs(), "p = 0.896": models.Entrepreneurs(idea_prob=0.896)}
ENFORCED = {"Enforced": {"theta": 0.0}}

# The simulated column of Table 3, in the order of `moments`.
TABLE_3 = [6.548, 1.437, 5.877, 0.989, 7.286, 1.700, -0.819, 0.370, 0.074, 0.240, 0.102, 0.000, 0.101, 0.001]
TABLE_3 += [1.475, 1.265, -0.149, 0.011, 0.085, 0.151, -0.239, -0.146, 1.312]
# Tables 4 and 7 (theta = 0.97, then 0) and the first half of Table 8 (a spread of 0.06, then 0.02).
PUBLISHED = pd.DataFrame(
    {
        "firms": [966, 1227, 1103, 1374, 1011, 880],
        "entry_rate": [0.10, 0.10, 0.10, 0.11, 0.10, 0.11],
        "age": [9.03, 9.10, 9.00, 7.47, np.nan, np.nan],
        "nu": [0.90, 0.80, 0.81, 0.67, 0.89, 0.95],
        "weighted_nu": [0.99, 0.94, 0.93, 0.83, 0.97, 1.02],
        "exit_nu": [-0.15, -0.28, -0.22, -0.29, -0.18, -0.09],
        "log_capital": [6.41, 6.86, 6.54, 7.47, 6.56, 6.47],
        "ret": [2.09, 3.38, 4.94, 13.10, 2.02, 2.10],
        "median_ret": [0.45, 0.45, 0.49, 0.56, np.nan, np.nan],
        "weighted_ret": [0.42, 0.44, 0.45, 0.20, 0.40, 0.43],
        "log_leverage": [-0.79, -0.51, -0.89, -0.43, np.nan, np.nan],
        "log_mean_wealth": [8.58, 8.64, np.nan, np.nan, 8.68, 8.62],
        "wealth_capital_corr": [0.85, 0.51, 0.81, 0.52, 0.86, 0.87],
    },
    index=pd.MultiIndex.from_product([["colombia", "argentina", "spread"], ["from", "to"]]),
).T
BRIEF = ["firms", "entry_rate", "nu", "log_capital", "weighted_ret", "log_leverage", "wealth_capital_corr"]


def show(title, cells):
    print(Table(cells.rename(index=INDUSTRY_LABELS).rename_axis(None), title=title).to_markdown(), flush=True)


def arrows(pair, rows):
    """Two columns of statistics as "before → after"."""
    places = dict.fromkeys(rows, 2) | {"firms": 0, "entry_rate": 2}
    before, after = (format_frame(pair.loc[rows].T, places).iloc[at] for at in (0, 1))
    return (before + " → " + after).where(before != "", "")


def experiment(model, changes=ENFORCED, rows=BRIEF, **options):
    result = model.counterfactuals(changes, simulations=SIMULATIONS, progress=False, **options)
    return arrows(result.statistics, rows)


def beside_paper(title, name, run, rows):
    ours = {label: run(model, rows) for label, model in READINGS.items()}
    show(title, pd.DataFrame({"Paper": arrows(PUBLISHED[name], rows), **ours}))


def paper():
    moments = {}
    for label, model in READINGS.items():
        solution = model.solve()
        print(label, solution.accuracy.to_dict())
        moments[label] = sum(model.moments(solution.simulate(seed=seed)) for seed in range(SIMULATIONS))
    moments = pd.DataFrame(moments) / SIMULATIONS
    moments.insert(0, "Paper", TABLE_3)
    show("Table 3", format_frame(moments, 3))
    beside_paper(
        "Table 4", "colombia", lambda model, rows: experiment(model, rows=rows), list(PUBLISHED.index)
    )
    narrower = {"Narrower": {"spread": 0.02}}
    beside_paper(
        "Table 8", "spread", lambda model, rows: experiment(model, narrower, rows, reform_year=50), BRIEF
    )
    calm = {label: experiment(replace(model, volatility=0.5)) for label, model in READINGS.items()}
    show("Half the volatility", pd.DataFrame(calm))
    others = {"p = 1": {"idea_prob": 1.0}, "f times zeta": {"fixed_cost": 26.269 * 7.086}}
    show(
        "Other readings", pd.DataFrame({k: experiment(models.Entrepreneurs(**v)) for k, v in others.items()})
    )


def argentina():
    model, rows = READINGS["p = 0.896"], ["firms", "entry_rate", "nu", "log_capital", "ret", *BRIEF[4:]]
    chains = {
        "As printed": replace(model, macro="argentina"),
        "Shifted, volatility 0.25": replace(model, macro="argentina_shifted", volatility=0.25),
        "The same, to 1e7": replace(model, macro="argentina_shifted", volatility=0.25, max_wealth=1e7),
    }
    ours = {label: experiment(one, rows=rows) for label, one in chains.items()}
    show("Table 7, p = 0.896", pd.DataFrame({"Paper": arrows(PUBLISHED["argentina"], rows), **ours}))


def welfare():
    wealth = list(np.exp(np.linspace(3.8138, 8.8321, 6)))  # the axis of Figure 3
    for label, model in READINGS.items():
        weak, strong = (replace(model, theta=theta).solve().welfare(wealth)["gain"] for theta in (0.97, 0.0))
        for title, gain in {"3a": weak, "3b": strong - weak}.items():
            print(f"Figure {title}, {label}", gain.unstack().rename(columns=round).round(1), sep="\n")


def grids():
    finer = {
        "Default": {},
        "400 of wealth, to 2e6": {"wealth_points": 400, "max_wealth": 2e6},
        "12 × 12 macro": {"e_points": 12, "r_points": 12},
        "12 of ν": {"nu_points": 12},
    }
    for label, model in READINGS.items():
        show(label, pd.DataFrame({name: experiment(replace(model, **grid)) for name, grid in finer.items()}))


def recovery(samples=10):
    bounds = {"theta": (0.5, 1.0), "entry_cost": (50.0, 400.0), "fixed_cost": (5.0, 80.0)}
    truth = models.Entrepreneurs(wealth_points=40, e_points=2, r_points=2, tolerance=1e-4)
    true, solution = pd.Series({name: getattr(truth, name) for name in bounds}), truth.solve()
    guess, fits = replace(truth, theta=0.8, entry_cost=120.0, fixed_cost=40.0), []
    for seed in range(samples):
        macro = truth.macro_system.simulate(160, seed=seed).iloc[::4].reset_index(drop=True)
        plants = solution.simulate(periods=10, seed=seed, macro=macro)
        options = {"simulate_options": {"macro": macro}, "starts": 1, "progress": False}
        fits.append(
            indirect_inference(guess, plants, [truth.moments], bounds, simulations=3, seed=seed, **options)
        )
    params = pd.DataFrame([fit.params.to_dict() for fit in fits])
    errors = pd.DataFrame([fit.std_errors.to_dict() for fit in fits])
    table = {
        "True": true,
        "Mean": params.mean(),
        "Spread": params.std(),
        "Median s.e.": errors.median(),
        "Within 2 s.e.": ((params - true).abs() < 2 * errors).sum(),
    }
    show(f"Recovery in {samples} samples", format_frame(pd.DataFrame(table), 3))
    misses = ((params - true) / errors).assign(warned=[bool(fit.warnings) for fit in fits])
    show("Misses, in standard errors", misses.round(1).astype(str))
    print("Rough moments are found in", sum(fit.rough for fit in fits))
    print("J rejects at 5% in", sum(fit.j.pvalue < 0.05 for fit in fits))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (paper, argentina, welfare, grids, recovery):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
