"""What a release stored still opens. Each folder in `released` was written by that release."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rarequeue as rq
from models import MM1

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("released/*/objects.pickle"))
each_release = pytest.mark.parametrize("folder", RELEASES, ids=lambda path: path.name)


def holds(old, new):
    """Whether all of `old` is in `new`, which may have gained fields."""
    if isinstance(old, dict):
        return all(key in new and holds(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(holds, old, new))
    return new == (pytest.approx(old, rel=1e-12, abs=0) if isinstance(old, float) else old)


def unpickled(folder):
    return pickle.loads((folder / "objects.pickle").read_bytes())


def test_there_is_a_release_to_check():
    assert RELEASES


@each_release
def test_pickled_results_open_whole(folder):
    stored = unpickled(folder)
    for name, fields in json.loads((folder / "objects.json").read_text()).items():
        assert holds(fields, json.loads(stored[name].to_json())), name


@each_release
def test_a_saved_result_opens_whole(folder):
    text = (folder / "estimate.json").read_text()
    assert holds(json.loads(text), json.loads(rq.Estimate.from_json(text).to_json()))


@each_release
def test_saved_and_pickled_models_are_the_same_model(folder):
    stored = unpickled(folder)
    assert rq.load(folder / "model.toml") == rq.load(folder / "model.json") == stored["network"]
    assert stored["question"] == rq.Delay(2.0)


@each_release
def test_a_checkpoint_resumes_to_the_exact_value(folder, tmp_path):
    copy = shutil.copy(folder / "guided.checkpoint", tmp_path)
    asked = rq.load(folder / "line.toml"), rq.Tail(8)
    result = rq.estimate(*asked, method="guided", checkpoint=copy, seed=1, rel_error=0.1)
    assert result.rel_error <= 0.1
    assert result.value == pytest.approx(rq.estimate(*asked).value, rel=4.5 * result.rel_error)


@each_release
def test_a_fit_opens_whole(folder):
    saved = json.loads(text := (folder / "fit.json").read_text())
    for fit in (rq.Fit.from_json(text), pickle.loads((folder / "fit.pickle").read_bytes())):
        assert holds(saved, json.loads(fit.to_json()))
        assert fit.network.loads() == {"server": pytest.approx(saved["load"])}


def test_a_saved_tilt_is_revived_by_a_program_that_does_nothing_else():
    result = rq.estimate(MM1, rq.Overflow(9), method="ce", rel_error=0.1, seed=1)
    code = "import sys, rarequeue as rq; print(type(rq.Estimate.from_json(sys.argv[1]).tilt))"
    assert "Tilt" in subprocess.check_output(
        [sys.executable, "-c", code, result.to_json()], text=True
    )


def test_a_network_that_was_pickled_after_use_gives_the_same_answer():
    """It holds that release's private caches."""
    stored = pickle.loads((Path(__file__).parent / "released/f766de9/used.pickle").read_bytes())
    result = rq.estimate(stored["network"], rq.Loss(watch="desk"))
    assert result.value == pytest.approx(stored["loss"], rel=1e-6)
    assert b"traffic" not in pickle.dumps(stored["network"])


def test_pickled_methods_open_in_a_program_that_has_imported_nothing():
    file = Path(__file__).parent / "released/f766de9/methods.pickle"
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)['Heuristic'])"
    shown = subprocess.check_output([sys.executable, "-c", code], input=file.read_bytes())
    assert shown.decode().strip() == "Heuristic(range=3)"
    stored = pickle.loads(file.read_bytes())
    assert [
        name for name, own in stored.items() if type(own) is not getattr(rq.methods, name)
    ] == []
