import json

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from rtdask import InputError, Model
from rtdask.model import Initial


def model(shape, particles, n_max=None):
    interaction = n_max and {"kind": "exclusion", "n_max": n_max}
    return Model(shape=shape, particles=particles, hop_rate=1, tumble_rate=1, interaction=interaction)


def dense_sites(initial, nx):
    lo, hi = initial.dense_spans()
    return (lo[:, None] <= np.arange(nx)) & (np.arange(nx) < hi[:, None])


def test_a_random_start_has_no_dense_part():
    initial = Initial.read("Random", model((3, 4), 5))
    assert not dense_sites(initial, 4).any()
    assert (initial.dense_particles, initial.canonical()) == (0, {"kind": "random"})


def test_a_slab_is_a_centred_band_by_the_lever_rule():
    initial = Initial.read({"kind": "slab", "outside": "1", "inside": 9.0}, model((3, 40), 360))
    assert [span.tolist() for span in initial.dense_spans()] == [[15] * 3, [25] * 3]
    assert initial.dense_particles == 270
    assert json.dumps(initial.canonical()) == '{"kind": "slab", "inside": 9, "outside": 1}'


@pytest.mark.parametrize("shape", [(60, 80), (61, 77)])
def test_a_droplet_is_a_centred_disc(shape):
    sites = shape[0] * shape[1]
    initial = Initial.read({"kind": "droplet", "inside": 9, "outside": 1}, model(shape, 3 * sites))
    y, x = np.indices(shape)
    disc = np.pi * ((y - y.mean()) ** 2 + (x - x.mean()) ** 2) <= sites / 4
    np.testing.assert_array_equal(dense_sites(initial, shape[1]), disc)
    assert 3 * sites - initial.dense_particles == (~disc).sum()


@given(
    kind=st.sampled_from(["slab", "droplet"]),
    shape=st.lists(st.integers(1, 12), min_size=1, max_size=2),
    filling=st.floats(0.05, 0.95),
    outside=st.floats(0, 0.99),
)
def test_both_parts_fit_under_exclusion(kind, shape, filling, outside):
    full = model(shape, int(filling * 3 * np.prod(shape)), 3)
    try:
        initial = Initial.read({"kind": kind, "inside": 3, "outside": outside * full.mean_density}, full)
    except InputError:
        assume(False)
    area = dense_sites(initial, shape[-1]).sum()
    assert 0 <= initial.dense_particles <= 3 * area
    assert 0 <= full.particles - initial.dense_particles <= 3 * (full.sites - area)


def test_given_counts():
    plain = Initial.read({"kind": "counts", "counts": [1.0, 0, 2]}, model(3, 3))
    assert (plain.by_heading, plain.on([0], [2, 0]).tolist()) == (False, [[2, 1]])
    assert plain.on([0], [0]).dtype == np.int64
    headed = Initial.read({"counts": [[1, 0, 2], [0, 0, 4]]}, model(3, 7))
    assert (headed.by_heading, headed.on([0], [2, 0]).tolist()) == (True, [[[2, 1]], [[4, 0]]])
    counts = np.arange(8 * 2 * 3).reshape(8, 2, 3)
    square = Initial.read({"counts": counts}, model((2, 3), counts.sum()))
    np.testing.assert_array_equal(square.on([1], [2, 0]), counts[:, 1:, [2, 0]])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("uniform", "initial: cannot be 'uniform'; did you mean `random`?"),
        ("slab", "initial.inside: is missing"),
        ({"kind": "random", "inside": 1}, "takes no other keys"),
        ({"kind": "slab", "inside": 1, "outside": 0}, "initial.inside: must be above the mean density, 2"),
        ({"kind": "slab", "inside": 4, "outside": 3}, "initial.outside: must be below"),
        ({"kind": "slab", "inside": 5, "outside": 0}, "the most is n_max, 4"),
        ({"kind": "slab", "inside": 4, "outside": 1.99}, "would cover no site"),
        ({"kind": "droplet", "inside": 2.1, "outside": 0}, "does not fit on 2 x 3 sites"),
        ({"counts": [6, 6]}, "has shape [2]; give [2, 3], or [8, 2, 3]"),
        ({"counts": [[2, 2, 2], [2, 2, 1]]}, "holds 11 particles, but the model has 12"),
        ({"counts": [[2, 2, 2], [2, 2.5, 1.5]]}, "initial.counts[1][1]: is 2.5"),
        ({"counts": [[2, 2, 2], [3, 4, -1]]}, "initial.counts[1][2]: is -1"),
        ({"counts": [[2, 2, 2], [5, 1, 0]]}, "puts 5 on the site x = 0, y = 1; the most is 4"),
        ({"counts": [[[0, 2, 0], [0, 0, 0]]] * 6 + [[[0] * 3] * 2] * 2}, "puts 12 on the site x = 1, y = 0"),
    ],
)
def test_refusal(value, message):
    with pytest.raises(InputError) as refusal:
        Initial.read(value, model((2, 3), 12, 4))
    assert message in str(refusal.value)
