"""The map-and-sum gives the same bits on any number of threads."""

import threading

import pandas as pd
import pytest
from simulated import dynamic_panel

import paneltools as pt
from paneltools.core import parallel
from paneltools.core.pieces import thread_sum
from paneltools.gmm import chunks, grids

pytestmark = pytest.mark.filterwarnings("ignore::paneltools.PanelWarning")


def on_threads(count):
    return parallel._single_blas_thread(count, lambda: parallel._blas().limit(limits=1))


@pytest.mark.parametrize(
    "spec",
    [
        pt.dpgmm("y ~ L(y) + x + z", system=True, transform="fod", cluster="sector"),
        pt.pvar("y + x", collapse=True),
    ],
)
@pytest.mark.parametrize("are_kept", [False, True])
def test_a_fit_does_not_depend_on_the_count_of_threads(spec, are_kept, monkeypatch):
    monkeypatch.setattr(chunks.Layout, "parts", lambda _, nentities: grids.even_slices(nentities, 23))
    monkeypatch.setattr(chunks, "KEPT_CELLS", 10**9 if are_kept else 0)
    monkeypatch.setattr(chunks, "SERIAL_WORK", 0)
    monkeypatch.setattr(grids, "BLOCK_CELLS", 200)
    data, fits = dynamic_panel(holes=0.04), []
    for count in (1, 3):
        with on_threads(count):
            fits.append(spec.fit(data, entity="firm", time="year"))
    pd.testing.assert_frame_equal(fits[0].cov, fits[1].cov, check_exact=True)
    assert fits[0].params.equals(fits[1].params)
    assert fits[0].resids.equals(fits[1].resids)


def test_a_sum_takes_other_threads_but_not_inside_repeated_work():
    def is_elsewhere(_):
        return int(threading.current_thread() is not caller)

    caller = threading.current_thread()
    with on_threads(3):
        assert thread_sum(is_elsewhere, range(6)) == 4  # the caller takes a third
        assert parallel.parallel_map(lambda _: thread_sum(is_elsewhere, range(6)), [0], n_jobs=1) == [0]
