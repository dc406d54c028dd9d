"""Dynamic panel GMM at scale: its memory in one process, and Parquet files on a local Dask cluster.

All data is simulated. `python speed_scale.py 500000` runs the cluster on a tenth of the entities.
"""

import json
import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import HERE, Figure, against_budget, seconds, show, timed
from numpy.testing import assert_allclose
from speed_gmm import job, simulated


def memory_gib(field):
    """This process's VmRSS or VmHWM (Linux)."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return int(next(line for line in lines if line.startswith(field)).split()[1]) / 2**20


def in_fresh_process(call):
    code = f"import json, speed_scale; print(json.dumps(speed_scale.{call}))"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=HERE, stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def added_by_a_fit(firms):
    """The rise of the process's peak during the fit, and the size of the data's columns, in GiB."""
    job(simulated(1000))  # imports
    data = simulated(firms)
    Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
    before = memory_gib("VmRSS")
    job(data)
    return memory_gib("VmHWM") - before, data.memory_usage(index=False).sum() / 2**30


def write_years(folder, firms, years=12):
    """The process of `simulated`, a file a year, with one column that the model does not use."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    effect, y, x = rng.normal(size=firms), np.zeros(firms), np.zeros(firms)
    for year in range(-20, years):
        error, z = rng.normal(size=firms), rng.normal(size=firms)
        x = 0.6 * x + 0.2 * effect + 0.3 * error + rng.normal(size=firms)
        y = 0.5 * y + 0.3 * x + 0.2 * z + effect + error
        if year >= 0:
            columns = {"firm": np.arange(firms), "year": 2001 + year, "y": y, "x": x, "z": z, "unused": error}
            pd.DataFrame(columns).to_parquet(folder / f"{2001 + year}.parquet", index=False)


def on_a_cluster(folders):
    """Each fit's seconds and processor seconds, the last one's estimates, and the client's and workers' peaks."""
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "3GiB"}
    options |= {"n_workers": 2, "threads_per_worker": 1, "silence_logs": logging.ERROR}
    with LocalCluster(**options) as cluster, Client(cluster) as client:

        def processor_time():
            return time.process_time() + sum(client.run(time.process_time).values())

        workers = set(client.nthreads())
        runs = []
        for folder in folders:
            start = processor_time()
            took, (coefs, *_) = timed(lambda folder=folder: job(dd.read_parquet(folder)))
            runs.append((took, processor_time() - start))
        assert set(client.nthreads()) == workers, "a worker was restarted"
        peak = max(client.run(memory_gib, "VmHWM").values())
    return runs, coefs.tolist(), memory_gib("VmHWM"), peak


def figures(firms=5_000_000):
    added, own = in_fresh_process("added_by_a_fit(1_000_000)")
    name = "dpgmm, 1,000,000 entities in memory: what the fit adds"
    yield Figure(name, f"{added:.2f} GiB", f"the data's columns: {own:.2f} GiB", f"{added / own:.2f} times")

    with tempfile.TemporaryDirectory() as root:
        sizes = [1000, firms // 10, firms]  # the first warms the workers up
        folders = [str(Path(root, str(size))) for size in sizes]
        for folder, size in zip(folders, sizes, strict=True):
            write_years(Path(folder), size)
        (_, small, large), coefs, client, worker = in_fresh_process(f"on_a_cluster({folders!r})")
    assert_allclose(coefs, [0.5, 0.3, 0.2], atol=5 / np.sqrt(firms))
    name = f"dpgmm, {firms:,} entities by 12 periods, from Parquet on two Dask workers"
    for label, long, short in zip((name, "The same, processor time"), large, small, strict=True):
        against = f"{firms // 10:,} entities: {seconds(short)}"
        yield Figure(label, seconds(long), against, f"{long / short:.1f} times as long")
    yield against_budget("The same, peak memory of the client with the scheduler", client, 1, "GiB")
    yield against_budget("The same, of the larger worker", worker, 3, "GiB")


if __name__ == "__main__":
    show(figures(*map(int, sys.argv[1:])))
