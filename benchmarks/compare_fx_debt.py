"""The Gilchrist-Sim estimation against another checkout of paneltools, by CPU time on one process.

git worktree add ../release 142e5a7 && python benchmarks/compare_fx_debt.py ../release
"""

import json
import os
import subprocess
import sys
from pathlib import Path

ESTIMATION = """
import json, time
import paneltools as pt
from paneltools.structural import indirect_inference, models

model = models.FxDebtInvestment()
model.solve()  # compiles
moments, cov = model.published_moments()
regression = pt.feols("ik ~ sdk + sfk + bs | firm + year")
bounds = {"psi": (0.3, 3.0), "kappa": (0.01, 0.5)}
began = time.process_time()
fit = indirect_inference(
    model, None, [regression], bounds, moments=moments, moment_cov=cov, n_jobs=1, progress=False
)
print(json.dumps([time.process_time() - began, fit.nevaluations, list(fit.params), list(fit.std_errors)]))
"""


def estimate(checkout):
    settings = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, "-W", "ignore", "-c", ESTIMATION]
    return json.loads(subprocess.check_output(command, cwd=checkout, env=settings))


def main(other):
    runs = {"other": estimate(Path(other).resolve()), "this": estimate(Path(__file__).resolve().parents[1])}
    for name, (took, points, params, errors) in runs.items():
        pairs = ", ".join(f"{value:.4f} ({error:.4f})" for value, error in zip(params, errors, strict=True))
        print(
            f"{name:>5}: {took:5.1f} s, {points} points, {took / points:.2f} s a point; psi, kappa = {pairs}"
        )
    before, now = runs.values()
    gap = max(abs(a - b) / error for a, b, error in zip(before[2], now[2], before[3], strict=True))
    print(
        f"{before[0] / now[0]:.2f} times as fast; the estimates differ by {gap:.3f} standard errors at most"
    )


if __name__ == "__main__":
    main(*sys.argv[1:2]) if sys.argv[1:] else sys.exit(__doc__)
