"""Every path is read alike, and expanded exactly once."""

import os
import pickle
from pathlib import Path

import numpy as np
import pytest

from rtdask import Ensemble, InputError
from rtdask.parsing.paths import escape, local_path, resolve
from rtdask.store.files import Files

MODEL = {"shape": 3, "particles": 3, "hop_rate": 1, "tumble_rate": 1}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    for name in ("home", "scratch", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("SCRATCH", str(tmp_path / "scratch"))
    monkeypatch.setenv("BUCKET", "s3://bucket")
    monkeypatch.setenv("JOB", "7$JOB")
    monkeypatch.setenv("EMPTY", "")
    monkeypatch.delenv("UNSET", raising=False)
    monkeypatch.chdir(tmp_path / "work")


READERS = [
    resolve,
    lambda path: resolve(Path(path) if "://" not in path else path),
    lambda path: Files.at(path).url,
    lambda path: Ensemble(model=MODEL, times=1, output=path).replace(seed=1).output,
    lambda path: resolve(pickle.loads(pickle.dumps(resolve(path)))),
    lambda path: resolve(escape(resolve(path))),
]


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("a.zarr", "work/a.zarr"),
        ("~/a.zarr", "home/a.zarr"),
        ("~a.zarr", "work/~a.zarr"),
        ("$SCRATCH/a.zarr", "scratch/a.zarr"),
        ("${SCRATCH}/run-${JOB}b.zarr", "scratch/run-7$JOBb.zarr"),
        ("$$SCRATCH/5$.zarr", "work/$SCRATCH/5$.zarr"),
        ("file://$SCRATCH/a%20b.zarr", "scratch/a b.zarr"),
        ("file:/$SCRATCH/a.zarr", "scratch/a.zarr"),
        ("$BUCKET/a.zarr", "s3://bucket/a.zarr"),
        ("ftp://me:pa$s@host/$JOB", "ftp://me:pa$s@host/7$JOB"),
    ],
)
def test_a_path_is_expanded_once(tmp_path, read, written, meant):
    assert read(written) == (meant if "://" in meant else str(tmp_path / meant))


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("written", "reason"),
    [
        ("$UNSET/a.zarr", "UNSET, which is not set"),
        ("s3://${UNSET}/a.zarr", "UNSET, which is not set"),
        ("$EMPTY/a.zarr", "EMPTY, which is empty"),
        ("${UNSET:-b}/a.zarr", "not a variable"),
        ("${SCRATCH/a.zarr", "not a variable"),
        ("s3:/bucket/a.zarr", "lost a slash"),
        ("~nobody-by-this-name/a.zarr", "unknown user"),
    ],
)
def test_what_cannot_be_expanded_is_refused(read, written, reason):
    with pytest.raises(InputError, match=reason):
        read(written)


@pytest.mark.parametrize("name", ["it's $HOME", "$UNSET", "a$$b", "${"])
def test_a_dollar_in_an_existing_name_is_a_character(tmp_path, monkeypatch, name):
    folder = tmp_path / name
    folder.mkdir()
    assert local_path(folder / "new" / "a.zarr") == folder / "new" / "a.zarr"
    assert local_path(f"{folder}/$JOB") == folder / "7$JOB"
    np.save(folder / "rate.npy", [1, 2, 3])
    (folder / f"{name}.yaml").write_text(
        "model: {shape: 3, particles: 3, hop_rate: {file: rate.npy}, tumble_rate: 1}\ntimes: 1"
    )
    monkeypatch.chdir(folder)
    ensemble = Ensemble.from_yaml(f"{name}.yaml").replace(replicas=2)
    assert Files.at(Files.at(ensemble.output).url).url == str(folder / f"{name}.zarr")


def test_a_folder_named_like_a_variable_keeps_its_stores_and_attracts_no_more(tmp_path):
    os.makedirs("$SCRATCH/old.zarr")
    os.makedirs("$UNSET")
    assert local_path("$SCRATCH/old.zarr") == tmp_path / "work/$SCRATCH/old.zarr"
    assert local_path("$SCRATCH/new.zarr") == tmp_path / "scratch/new.zarr"
    with pytest.raises(InputError, match="not set"):
        resolve("$UNSET/new.zarr")


def test_every_path_in_a_file_is_read_alike(tmp_path):
    np.save(tmp_path / "scratch/rate.npy", [1, 2, 3])
    file = tmp_path / "home/a.yaml"
    model = "model: {shape: 3, particles: 3, tumble_rate: 1, hop_rate: {file: $SCRATCH/rate.npy}}\ntimes: 1\n"
    file.write_text(model + "cluster: {address: host, tls: {ca: $SCRATCH/ca, cert: ~/cert, key: key}}")
    ensemble = Ensemble.from_yaml("$HOME/a.yaml")
    assert ensemble.model.hop_rate.maximum[0] == 3
    assert list(ensemble.cluster["tls"].values()) == [
        str(tmp_path / name) for name in ("scratch/ca", "home/cert", "home/key")
    ]
    file.write_text(model + "cluster: {kind: slurm, options: {shared_temp_directory: t, log_directory: ~/l}}")
    options = Ensemble.from_yaml("~/a.yaml").cluster["options"]
    assert list(options.values()) == [str(tmp_path / "home/t"), str(tmp_path / "home/l")]
    file.write_text(model.replace("SCRATCH", "UNSET"))
    with pytest.raises(InputError, match=r"a.yaml:1: model.hop_rate.file: .* UNSET, which is not set"):
        Ensemble.from_yaml(file)
