"""`Ensemble.to_yaml` writes a file that reads back as the same ensemble, and destroys none."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdask import Ensemble, InputError

MODEL = {"shape": [2, 3], "mean_density": 1 / 3, "hop_rate": "1 + max(x, y)", "tumble_rate": 1e-5}
GRID = np.arange(6).reshape(2, 3)
ODD = [
    "1",
    "1.10",
    "true",
    "NULL",
    "~",
    "<<",
    " a ",
    "a: b",
    "#c",
    "file",
    "α",
    "'\"\\",
    "x" * 2000,
    "a,b",
    "```",
]
REQUESTS = {
    "plain": {},
    "arrays": {
        "model": MODEL | {"mean_density": None, "hop_rate": {"up": GRID / 7, "default": GRID > 2}},
        "initial": {"counts": np.asfortranarray(GRID, ">i2")},
    },
    "sweeps": {
        "sweep": {
            "model.tumble_rate": [0.1 + 0.2, 1e-7, 1e15],
            "model.hop_rate": {"flat": "1/3", "rough": GRID},
            "model.interaction": {
                "free": "none",
                "k": {"kind": "kernel", "n_max": 3, "weights": [[1, 2, 1]]},
            },
            "engine.cell": [2, "whole"],
        }
    },
    "odd labels": {"sweep": {"model.hop_rate": {label: place for place, label in enumerate(ODD)}}},
    "all keys": {"seed": 2**128 - 1, "replicas": 3, "record_directions": True, "split": [1, 2]},
    "zeros": {"seed": 0, "times": 0},
    "even times": {"times": {"stop": 1e5, "every": 0.5}},
    "log times": {"times": {"start": 1, "stop": 1e4, "count": 50, "spacing": "log"}},
    "many times": {"times": np.arange(60_000) ** 1.1},
    "queue": {
        "cluster": {
            "kind": "slurm",
            "jobs": 2,
            "options": {"walltime": "01:00:00", "account": "007", "job_script_prologue": ["a $B", "c\nd"]},
        }
    },
    "tls": {"cluster": {"address": "tls://127.0.0.1:1", "tls": {"ca": "a", "cert": "/$$b", "key": "c"}}},
    "url": {"output": "s3://bucket/$$a.zarr"},
    "dollar": {"output": "/nowhere/$$HOME/a.zarr"},
}


def ensemble(**keys):
    return Ensemble(**{"model": MODEL, "times": [1, 2.5], "output": "/nowhere/a.zarr"} | keys)


@pytest.mark.parametrize("name", REQUESTS)
def test_it_reads_back(tmp_path, name):
    written = ensemble(**REQUESTS[name])
    found = Ensemble.from_yaml(written.to_yaml(tmp_path / "$$a b.yaml"))
    assert found == written
    assert found.attributes() == written.attributes()


def test_it_looks_like_a_file_that_one_would_write(tmp_path):
    text = ensemble(replicas=2).to_yaml(tmp_path / "a.yaml").read_text()
    assert "\nmodel:\n  shape: [2, 3]\n" in text
    assert "\ntimes: [1, 2.5]\nreplicas: 2\n" in text


@given(label=st.text(min_size=1, max_size=6).filter(str.isprintable))
@settings(max_examples=40)
def test_any_label_reads_back(tmp_path, label):
    written = ensemble(sweep={"model.hop_rate": {label: 1}})
    assert Ensemble.from_yaml(written.to_yaml(tmp_path / "a.yaml")) == written


@pytest.mark.parametrize("output", [None, "out/b.zarr"])
def test_its_folder_can_move(tmp_path, output):
    (tmp_path / "here").mkdir()
    written = ensemble(**REQUESTS["arrays"], output=output and tmp_path / "here" / output)
    written.to_yaml(tmp_path / "here/a.yaml")
    there = (tmp_path / "here").rename(tmp_path / "there")
    assert Ensemble.from_yaml(there / "a.yaml") == written.replace(output=there / (output or "a.zarr"))


def test_only_its_own_unedited_file_is_replaced_unasked(tmp_path):
    file = ensemble().to_yaml(tmp_path / "a.yaml")
    assert Ensemble.from_yaml(ensemble(seed=2).to_yaml(file)).seed == 2
    for text in (file.read_text() + "# A note.\n", "mine"):
        file.write_text(text)
        with pytest.raises(InputError, match="overwrite=True"):
            ensemble(**REQUESTS["arrays"]).to_yaml(file)
        assert (file.read_text(), list(tmp_path.iterdir())) == (text, [file])
    assert Ensemble.from_yaml(ensemble().to_yaml(file, overwrite=True)) == ensemble()


def test_another_array_is_never_replaced(tmp_path):
    written = ensemble(model=MODEL | {"hop_rate": GRID})
    written.to_yaml(tmp_path / "a.yaml")
    (array,) = tmp_path.glob("*.npy")
    np.save(array, 2 * GRID)
    with pytest.raises(InputError, match="move it away"):
        written.to_yaml(tmp_path / "a.yaml", overwrite=True)
    np.testing.assert_array_equal(np.load(array), 2 * GRID)


def test_what_cannot_be_written_leaves_nothing(tmp_path):
    for written, path, message in [
        (ensemble(), tmp_path, "is a folder"),
        (ensemble(), tmp_path / "no/a.yaml", "there is no folder"),
        (ensemble(cluster={"kind": "pbs", "options": {"a": object()}}), tmp_path / "a.yaml", "plain values"),
        (ensemble(sweep={"model.hop_rate": {"\ufffd": 1}}), tmp_path / "a.yaml", "cannot be written"),
    ]:
        with pytest.raises(InputError, match=message):
            written.to_yaml(path)
    assert not list(tmp_path.iterdir())
