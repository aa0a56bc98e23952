import numpy as np
import pytest

from rtdask import InputError, Model


def interaction(kind, shape=10, **keys):
    keys = {"kind": kind} | ({} if kind == "none" else {"n_max": 4}) | keys
    return Model(shape=shape, particles=1, hop_rate=1, tumble_rate=1, interaction=keys).interaction


@pytest.mark.parametrize(
    ("kind", "keys", "senses", "least", "speeds"),
    [
        ("none", {}, "nothing", 0, [1, 1, 1, 1]),
        ("exclusion", {}, "arrival", 0, [0.75, 0.125, 0, 0]),
        ("zero_range", {}, "site", 1, [0.75, 0.25, 0.25, 0.25]),
        ("kernel", {"weights": [1, 2, 1]}, "smooth", 0.5, [0.75, 0.25, 0.25, 0.25]),
    ],
)
def test_kinds(kind, keys, senses, least, speeds):
    found = interaction(kind, **keys)
    assert (found.senses, found.hard_core, found.least_density) == (senses, kind == "exclusion", least)
    assert found.speed([1, 3.5, 4, 9]).tolist() == speeds
    assert found.tumble([1, 2]).tolist() == [1, 1]
    assert (found.has_default_speed, found.has_tumble_law, found.has_same_heading) == (True, False, False)
    assert (found.weights is None) == (senses != "smooth")


def test_custom_laws_are_capped_at_n_max():
    found = interaction("zero_range", speed="1/n", tumble="n/n_max", same_heading={"right": "n", "left": 3})
    assert found.speed([1, 2, 8]).tolist() == [1, 0.5, 0.25]
    assert found.tumble([1, 2, 8]).tolist() == [0.25, 0.5, 1]
    assert found.same_heading([1, 2, 8]).tolist() == [[1, 2, 4], [3, 3, 3]]
    assert (found.has_default_speed, found.has_tumble_law, found.has_same_heading) == (False, True, True)
    assert interaction("zero_range", (3, 3), same_heading="n").same_heading([1, 2]).shape == (8, 2)


def test_a_default_that_is_written_out_changes_nothing():
    written = interaction("Zero-Range", speed="max(1.0-n/n_max,1/n_max)", tumble="1.0", same_heading=1)
    assert written == interaction("zero_range")


@pytest.mark.parametrize(("k", "reach"), [(1, 3), (2, 3), (2.01, 4), (8, 6)])
def test_gaussian_weights(k, reach):
    y, x = np.mgrid[-reach : reach + 1, -reach : reach + 1]
    square = np.exp(-(x**2 + y**2) / k)
    line = square[reach : reach + 1]
    np.testing.assert_allclose(
        interaction("gaussian", (2, 2), k=k).weights, [square / square.sum()], rtol=1e-13
    )
    np.testing.assert_allclose(interaction("gaussian", k=k).weights, [line / line.sum()], rtol=1e-13)


def test_kernels_of_unlike_sizes_share_a_centre():
    found = interaction("kernel", weights={"right": [0, 1, 3], "left": [2, 0, 0, 0, 2]})
    assert found.weights.tolist() == [[[0, 0, 0.25, 0.75, 0]], [[0.5, 0, 0, 0, 0.5]]]
    assert found.least_density == 0
    crossed = interaction(
        "kernel", (4, 4), weights={"right": [[1], [0], [3]], "default": [[1, 1, 2]]}
    ).weights
    assert crossed[:2].tolist() == [
        [[0, 0.25, 0], [0, 0, 0], [0, 0.75, 0]],
        [[0] * 3, [0.25, 0.25, 0.5], [0] * 3],
    ]


def test_a_law_need_only_hold_where_n_can_fall():
    assert interaction("gaussian", k=1, speed="1/n").speed(2) == 0.5
    assert interaction("zero_range", speed="(n - 2.2)*(n - 2.3)").speed(2) > 0
    with pytest.raises(InputError, match=r"at n = 2\.2"):
        interaction("gaussian", k=1, speed="(n - 2.2)*(n - 2.3)")


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("exlusion", {}, "model.interaction.kind: cannot be 'exlusion'; did you mean `exclusion`?"),
        (None, {}, "needs a `kind`"),
        (None, {"type": "exclusion"}, "did you mean `kind`?"),
        ("exclusion", {"n_max": None}, "model.interaction.n_max: is missing"),
        ("exclusion", {"nmax": 3}, "did you mean `n_max`?"),
        ("exclusion", {"n_max": 0}, "must be at least 1"),
        ("exclusion", {"n_max": 2**24 + 1}, "the most is 16777216"),
        ("exclusion", {"k": 1}, "it belongs to gaussian"),
        ("exclusion", {"same_heading": "n"}, "it belongs to zero_range"),
        ("none", {"speed": "n"}, "is not a key of the kind `none`"),
        ("exclusion", {"speed": "1/n"}, "model.interaction.speed: is inf at n = 0"),
        ("zero_range", {"tumble": "3 - n"}, "model.interaction.tumble: is -1 at n = 4"),
        ("zero_range", {"same_heading": {"left": -1, "right": 1}}, "same_heading.left: is -1"),
        ("zero_range", {"speed": "x"}, "it may use n, n_max"),
        ("gaussian", {"k": 0}, "model.interaction.k: must be at least"),
        ("gaussian", {"k": 1, "n_max": 65537}, "the most is 65536"),
        ("gaussian", {"k": 3641, "shape": (9, 9)}, "the most in 2D is 3640"),
        ("gaussian", {"k": 1e300}, "too wide"),
        ("kernel", {"weights": [1, 0, 1], "speed": "1/n"}, "is inf at n = 0"),
        ("kernel", {"weights": [1, 1]}, "odd sides"),
        ("kernel", {"weights": [1, 1, 1], "shape": (9, 9)}, "give a 2D array"),
        ("kernel", {"weights": [1, -1, 1]}, "weights[1]: is -1"),
        ("kernel", {"weights": [0, 0, 0]}, "are all 0"),
        ("kernel", {"weights": np.ones(4099)}, "the most in 1D is 4097"),
    ],
)
def test_refusal(kind, keys, message):
    with pytest.raises(InputError) as refusal:
        interaction(kind, **keys)
    assert message in str(refusal.value)
