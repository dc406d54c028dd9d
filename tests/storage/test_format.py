"""Files of version 1 open for good, and damaged ones are refused by name.

The files in version1/ hold fits to simulated data. Never write them again: each .txt is what its file must print.
"""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

import paneltools as pt
from paneltools.storage.file import checksum

FILES = sorted((Path(__file__).parent / "version1").glob("*.json"))
every_file = pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
WRONG = [None, True, -1, 10**30, 1e308, "text", "\ud800", [], [[]], {}, [0.0] * 5000, {"kind": "fit"}]


def loaded(name):
    return pt.load(FILES[0].with_name(f"{name}.json"))


@every_file
def test_version_1_prints_as_it_did(file):
    assert str(pt.load(file)).split() == file.with_suffix(".txt").read_text(encoding="utf-8").split()


def test_the_parts_of_version_1_keep_their_meaning():
    assert {file.stem for file in FILES} >= {"fit", "bootstrap", "split", "effects", "regimes", "var"}
    for fit, responses in (("var", "responses"), ("regimes", "response_groups")):
        expected = loaded(responses).to_frame()
        np.testing.assert_allclose(
            loaded(fit).irf(2, bands="delta").to_frame(), expected, rtol=1e-5, atol=1e-9
        )
    effects, draws = loaded("effects"), loaded("bootstrap")
    assert effects.effects.loc[0, "upper"] == pytest.approx(effects.tidy().loc["effect[0]", "upper"])
    np.testing.assert_allclose(draws.draws.cov(), draws.cov)
    assert str(loaded("split").test()) == loaded("split").summary().facts["All equal"]


def damaged(document, rng):
    """With one value, found by a random walk, taken out or replaced."""
    document = holder = copy.deepcopy(document)
    key = "record" if rng.random() < 0.95 else rng.choice(["format", "version", "sha256"])
    while isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.85:
        holder = holder[key]
        key = (
            list(holder)[rng.integers(len(holder))] if isinstance(holder, dict) else rng.integers(len(holder))
        )
    if rng.random() < 0.3:
        del holder[key]
    else:
        holder[key] = rng.choice(
            np.array([*(one for one in WRONG if one != holder[key]), "other"], dtype=object)
        )
    return document


@every_file
def test_any_damage_is_refused_by_name(file, tmp_path):
    rng, text, path = np.random.default_rng(0), file.read_text(), tmp_path / "broken.json"
    cuts = [text[:end] for end in rng.integers(0, len(text) - 2, 10)]
    for broken in [*cuts, *(json.dumps(damaged(json.loads(text), rng)) for _ in range(60))]:
        path.write_text(broken)
        with pytest.raises(pt.PanelError, match="broken.json"):
            pt.load(path)


@every_file
def test_under_a_fitting_checksum_a_file_is_refused_or_can_be_printed(file, tmp_path):
    rng, document, path = np.random.default_rng(1), json.loads(file.read_text()), tmp_path / "broken.json"
    refused = 0
    for _ in range(40):
        broken = damaged(document, rng)
        path.write_text(json.dumps(broken | {"sha256": checksum(broken.get("record"))}))
        try:
            assert str(pt.load(path))
        except pt.PanelError:
            refused += 1
    assert refused > 20


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'{"format": "paneltools", "version": 2}', "version 2 .* Upgrade"),
        (b'{"a": 1}', "not a result"),
        (b"\x80\x04\x95", "not a result"),
        (b"[" * 100_000, "not a result"),
        (b"9" * 100_000, "not a result"),
        (None, "no file"),
    ],
    ids=["later", "foreign", "pickle", "deep", "long number", "absent"],
)
def test_other_files_are_refused_by_name(content, words, tmp_path):
    if content:
        (tmp_path / "other.json").write_bytes(content)
    with pytest.raises(pt.PanelError, match=words) as error:
        pt.load(tmp_path / "other.json")
    assert "other.json" in str(error.value)
