"""The GMM engine against release 0.1.0, which git unpacks. Two processes take turns. All data is simulated.

On a busy machine, pass --cpu and set OPENBLAS_NUM_THREADS=1 to compare processor time.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
from harness import HERE, against_peer, show
from numpy.testing import assert_allclose
from speed_gmm import FORMULA, job, simulated, unbalanced

import paneltools as pt

RELEASE = "142e5a7"


def jobs():
    """By name: a function that returns some of its numbers."""
    data, firms = simulated(20_000), pt.datasets.investment_panel()
    ragged, spec = unbalanced(data), pt.dpgmm(FORMULA, entity="firm", time="year")
    few = data[data.firm <= 5000]
    small, large = (pt.pvar("ds + cfk + ik", one) for one in (pt.datasets.investment_panel(738), firms))
    draws = {"draws": 20, "n_jobs": 1, "progress": False}

    def paper_var():
        fit = pt.pvar("ik ~ cfk + duc + ds", firms, lags=3, exog=["duc", "ds"])
        fit.irf(draws=1000)
        return fit.params

    def bands(fit):
        fit.irf(bands="bootstrap", **draws)
        return fit.params

    return {
        "dpgmm: 20,000 entities, 12 periods, 111 instruments": lambda: job(data)[0],
        "The same, system GMM": lambda: job(data, system=True)[0],
        "The same, unbalanced": lambda: job(ragged)[0],
        "dpgmm: 20 bootstrap draws, 5,000 entities": lambda: pt.bootstrap(spec, few, **draws).std_errors,
        "pvar: 6,408 firms, with bands from 1,000 draws": paper_var,
        "pvar: 20 bootstrap draws, 738 firms": lambda: bands(small),
        "The same, 6,408 firms": lambda: bands(large),
    }


def serve(clock):
    """Name the jobs, then run each one that is named on a line of input."""
    warnings.simplefilter("ignore")
    known = jobs()
    print(json.dumps(list(known)), flush=True)
    for name in sys.stdin:
        start = clock()
        numbers = known[name.strip()]()
        print(json.dumps([clock() - start, np.ravel(numbers).tolist()]), flush=True)


def server(folder):
    command = [sys.executable, __file__, "--serve", *sys.argv[1:]]
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    return subprocess.Popen(
        command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def ask(process, name):
    print(name, file=process.stdin, flush=True)
    answer = json.loads(process.stdout.readline())
    if "--cpu" not in sys.argv:
        time.sleep(0.15)  # BLAS's threads spin for a while, and would take a core from the other process
    return answer


def figures():
    archive = subprocess.run(["git", "archive", RELEASE, "paneltools"], cwd=HERE.parent, capture_output=True)
    if archive.returncode:
        print(f"Commit {RELEASE} is not in this checkout.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        with server(HERE.parent) as ours, server(folder) as release:
            names, _ = (json.loads(process.stdout.readline()) for process in (ours, release))
            for at, name in enumerate(names):
                turns = [(*ask(ours, name), *ask(release, name)) for _ in range(10 if at else 40)]
                new, numbers, old, old_numbers = zip(*turns, strict=True)
                assert_allclose(numbers[0], old_numbers[0], atol=1e-7)
                yield against_peer(name, min(new), "release 0.1.0", min(old))


if __name__ == "__main__":
    if "--serve" in sys.argv:
        serve(time.process_time if "--cpu" in sys.argv else time.perf_counter)
    else:
        show(figures())
