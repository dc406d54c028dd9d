"""Awkward machines: a read-only install, a checkpoint that another program holds, a plain process pool."""

import os

import joblib
import numpy as np
import pytest

import paneltools as pt
from paneltools.structural.indirect.checkpoint import Checkpoint


def test_a_kernel_compiles_without_a_folder_to_cache_in(monkeypatch):
    from numba.core.caching import CacheImpl

    from paneltools.structural.compiling import compiled

    monkeypatch.setattr(CacheImpl, "_locator_classes", [])  # as when no folder can be written
    assert compiled()(lambda x: x + 1)(1) == 2


def test_only_the_first_write_of_a_checkpoint_must_succeed(tmp_path, monkeypatch):
    def locked(source, target):
        raise PermissionError(13, "Access is denied")

    store = Checkpoint(tmp_path / "run.json")
    for name in ("run.json.123.tmp", "run.json.mine.tmp"):
        (tmp_path / name).touch()
    with monkeypatch.context() as patch, pytest.raises(pt.PanelError, match="Cannot write"):
        patch.setattr(os, "replace", locked)
        store.save()
    store.save()
    store.evaluations[(0.625,)] = np.ones(1)
    with monkeypatch.context() as patch, pytest.warns(pt.PanelWarning, match="later save"):
        patch.setattr(os, "replace", locked)
        store.save()
    store.save()
    assert "0.625" in (tmp_path / "run.json").read_text()
    assert sorted(os.listdir(tmp_path)) == ["run.json", "run.json.mine.tmp"]


def test_a_backend_that_cannot_stream_gives_the_same_draws():
    data, spec = pt.datasets.investment_panel(firms=30), pt.feols("ik ~ cfk | firm")
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        both = pt.bootstrap(spec, data, draws=4).std_errors
    assert both.equals(pt.bootstrap(spec, data, draws=4).std_errors)
