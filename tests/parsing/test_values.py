"""Arithmetic wherever a number goes, and any kind of list or mapping wherever one goes."""

import array
import collections
import math
import types
from collections.abc import Mapping, Sequence
from pathlib import Path

import pytest
import xarray as xr

from rtdask import Ensemble, InputError, Model
from rtdask.parsing.values import integer, number

MODEL = {"shape": [4, 4], "particles": 16, "hop_rate": 10, "tumble_rate": 1}


@pytest.mark.parametrize(
    ("text", "value"),
    [("1/3", 1 / 3), ("3*0.1", 0.3), ("2*pi", 2 * math.pi), ("sqrt(2)", 2**0.5), ("2.4×10⁵", 240_000)],
)
def test_arithmetic_is_a_number(text, value):
    assert number(text) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [("10^4", 10**4), ("10**22", 10**22), ("2^64 + 1", 2**64 + 1), ("0.07*100", 7), ("sqrt(49)", 7)],
)
def test_whole_numbers_are_exact(text, value):
    assert integer(text, 0, 2**128) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10/3", "must be a whole number"),
        ("1/0", "too large"),
        ("0/0", "must be a number"),
        ("9^9^9^9", "too large"),
        ("2*x", "must be a number"),
        ("1-8", "a span or a date"),
        ("2024-11-15", "a span or a date"),
        ("18446744073709551617 + 1", "cannot be worked out exactly"),
    ],
)
def test_arithmetic_that_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        integer(text, 0, 2**128)


@pytest.mark.parametrize("shape", ["200*100", "200×200", "200^2", "64²"])
def test_two_sides_are_not_taken_for_their_product(shape):
    with pytest.raises(InputError, match=r"write a 2D lattice as \[y, x\]"):
        Model(**MODEL | {"shape": shape})


def every_number(n):
    """A request with a number in every place that takes one."""
    crowding = {"kind": "gaussian", "n_max": n(9), "k": n(0.5)}
    rates = {"hop_rate": [[n(1), n(2)]] * 4, "tumble_rate": 1}
    return {
        "model": {"shape": [n(4), n(2)], "directions": n(4), "mean_density": n(1.5), "interaction": crowding}
        | rates,
        "initial": {"kind": "slab", "inside": n(4), "outside": n(0.5)},
        "times": {"start": n(1), "stop": n(2), "count": n(3)},
        "sweep": {
            "model.interaction.k": [n(0.5), n(2)],
            "initial.inside": {"stop": n(4), "start": 3, "every": n(1)},
        },
        "replicas": n(2),
        "seed": n(7),
        "split": [n(2), n(1)],
        "engine": {"cell": n(2)},
        "cluster": {"workers": n(2), "memory_limit": n(2**30)},
    }


def test_arithmetic_wherever_a_number_goes():
    found = Ensemble(**every_number(lambda value: f"{3 * value}/3"))
    assert Ensemble.from_recipe(found.recipe(), found.arrays).recipe() == found.recipe()
    assert found == Ensemble(**every_number(lambda value: value))
    line = Ensemble(model=MODEL | {"shape": "10^2", "particles": "10^4"}, times="10^3")
    assert (line.shape, line.model.particles, line.times) == ((100,), 10**4, (1000,))


def test_a_lazy_number():
    density = xr.DataArray([1.0, 3.0]).chunk().mean()
    assert Model(**MODEL | {"particles": None, "mean_density": density}).particles == 32


class Row(Sequence):
    """A sequence that cannot be sliced."""

    def __init__(self, values):
        self.values = dict(enumerate(values))

    def __len__(self):
        return len(self.values)

    def __getitem__(self, place):
        if place >= len(self):
            raise IndexError
        return self.values[place]


class Settings:
    """A mapping by its methods alone, whose keys are attributes too."""

    def __init__(self, values):
        self.__dict__.update(values)

    def keys(self):
        return self.__dict__.keys()

    def __getitem__(self, key):
        return self.__dict__[key]


def converted(value, sequence, mapping):
    if isinstance(value, Mapping):
        return mapping({key: converted(entry, sequence, mapping) for key, entry in value.items()})
    return sequence([converted(v, sequence, mapping) for v in value]) if isinstance(value, list) else value


@pytest.mark.parametrize(
    ("sequence", "mapping"),
    [
        (Row, Settings),
        (collections.deque, types.MappingProxyType),
        (collections.UserList, collections.UserDict),
        (lambda values: dict(enumerate(values)).values(), collections.ChainMap),
    ],
)
def test_any_sequence_and_any_mapping(sequence, mapping):
    options = {"job_extra_directives": ["--a", "--b"], "scheduler_options": {"host": "a"}}
    keys = every_number(float) | {"times": [1, 2], "cluster": {"kind": "slurm", "options": options}}
    keys["sweep"]["model.tumble_rate"] = {"a": {"up": [[1, 2]] * 4, "default": 1}}
    found = Ensemble(**converted(keys, sequence, mapping))
    assert found == Ensemble(**keys)
    assert found.recipe() == Ensemble(**keys).recipe()
    assert Model(**converted(keys["model"], sequence, mapping)) == Model(**keys["model"])


def test_what_is_and_is_not_a_list():
    assert Ensemble(model=MODEL, times=array.array("d", [1, 2])).times == (1, 2)
    for times in (b"12", {1, 2}, Path("1")):
        with pytest.raises(InputError, match="must be a list"):
            Ensemble(model=MODEL, times=times)
