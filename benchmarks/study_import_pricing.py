"""ImportPricing beside Kim and Lee's (2023) results, and how far finer grids move it. About ten minutes.

Name "grids", "regressions" or "unconstrained" to run one part.
"""

import itertools
import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import paneltools as pt
from paneltools.structural import models

DEFAULT = models.ImportPricing()
GRIDS = {
    "default": DEFAULT,
    "doubled": replace(
        DEFAULT,
        capital_points=2 * DEFAULT.capital_points,
        wealth_points=2 * DEFAULT.wealth_points,
        reserve_points=2 * DEFAULT.reserve_points,
    ),
    "17 z": replace(DEFAULT, productivity_points=17),
}
PERIODS = 12  # the results are for period 2, which a longer path hardly moves


def headline(model):
    steady = model.solve()
    exposed = replace(model, kappa=0.13, fx_share=0.33).solve(steady)
    high = exposed.transition(periods=PERIODS)
    low = replace(exposed.model, fx_share=0.02).solve(exposed).transition(periods=PERIODS)
    logs = [np.log(path.price[2] / path.price[0]) for path in (high.balance_sheet_only(), high)]
    return {
        **steady.moments,
        **steady.aggregates[["price", "constrained"]],
        "Figure 11, mean share 0.02, %": low.changes.loc[2, "price"],
        "Figure 11, mean share 0.33, %": high.changes.loc[2, "price"],
        "Figure 14, balance-sheet share, %": 100 * high.balance_sheet_share(),
        "the same in logs, %": 100 * logs[0] / logs[1],
        "mean Euler error, %": 100 * steady.accuracy["euler_error_mean"],
    }


def grids():
    print(pd.DataFrame({name: headline(model) for name, model in GRIDS.items()}).round(4), flush=True)


def firm_changes(path, seed):
    years = path.simulate(50_000, before=1, after=2, seed=seed).unstack()
    growth = {
        f"d_{name}": np.log(years[name, 2] / years[name, 0]) for name in ("price", "markup", "industry_price")
    }
    model = path.initial.model
    used = years["debt", 1] / (
        (1 + model.r) * model.theta_k * years["capital", 1]
    )  # as chosen before the shock
    return pd.DataFrame(growth).assign(
        slack_before=(used < 0.9).astype(float),
        fx_share=years["fx_share", 0],
        import_share=years["import_share", 0],
        unconstrained=1 - years["constrained", 1],
        log_k=np.log(years["capital", 1]),
        log_d=np.log(years["debt", 1].where(years["debt", 1] > 0)),
    )


def regressions():
    sectors, firms, steady = [], [], None
    for seed, (kappa, share) in enumerate(itertools.product([0.05, 0.13, 0.30], [0.02, 0.10, 0.33])):
        steady = replace(DEFAULT, kappa=kappa, fx_share=share).solve(steady)
        path = steady.transition(periods=PERIODS)
        sectors.append([kappa, share, np.log(path.price[2] / path.price[0]), path.balance_sheet_share()])
        firms.append(firm_changes(path, seed))
    sectors = pd.DataFrame(sectors, columns=["import_share", "fx_share", "dp", "balance_sheet_share"])
    print(sectors.round(4))
    for outcome in ("dp", "np.expm1(dp)"):
        fit = pt.feols(f"{outcome} ~ fx_share + import_share", sectors, cov="robust")
        print(f"Table 7, {outcome}:", fit.params.round(4).to_dict(), f"R2 {fit.rsquared:.4f}")
    firms = pd.concat(firms, ignore_index=True)
    for outcome in ("d_price", "d_markup"):
        columns = {
            number: pt.feols(
                f"{outcome} ~ {terms} + import_share + d_industry_price", firms, cov="robust"
            ).params
            for number, terms in enumerate(
                ["fx_share", "fx_share * unconstrained", "fx_share * (log_k + log_d)"], 1
            )
        }
        print(f"Tables 8 and 9, {outcome}:", pd.DataFrame(columns).round(4), sep="\n")


def unconstrained():
    """Table 8's second column under two meanings of the word, on coarse grids and five industries."""
    coarse = replace(DEFAULT, productivity_points=7, capital_points=36, wealth_points=80, reserve_points=24)
    firms, steady = [], None
    for seed, (kappa, share) in enumerate(
        [(0.05, 0.02), (0.05, 0.33), (0.13, 0.10), (0.30, 0.02), (0.30, 0.33)]
    ):
        steady = replace(coarse, kappa=kappa, fx_share=share).solve(steady)
        firms.append(firm_changes(steady.transition(periods=PERIODS), seed))
    firms = pd.concat(firms, ignore_index=True)
    for flag in ("unconstrained", "slack_before"):
        fit = pt.feols(f"d_price ~ fx_share * {flag} + import_share + d_industry_price", firms, cov="robust")
        print(fit.params[["fx_share", f"fx_share:{flag}"]].round(3).to_dict())


if __name__ == "__main__":
    for part in (regressions, unconstrained, grids):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
