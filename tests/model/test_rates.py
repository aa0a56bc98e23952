import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtdask import InputError, Model
from rtdask.model import InputArray
from rtdask.parsing.arrays import slabs, with_sources

TABLE = np.arange(35.0).reshape(5, 7)


def rate(value, shape=(5, 7)):
    return Model(
        shape=shape, directions=2 * np.size(shape), particles=1, hop_rate=value, tumble_rate=1
    ).hop_rate


class SlicesOnly:
    """An array that, like one in a store, can only be sliced. It counts the values that are read."""

    def __init__(self, array):
        self.array, self.shape, self.values_read = array, array.shape, 0

    def __getitem__(self, index):
        assert all(isinstance(cut, slice) for cut in index)
        self.values_read += self.array[index].size
        return self.array[index]


def test_values_by_heading_and_site():
    field = rate({"right": "x + 10*y", "up": TABLE, "default": 2})
    y, x = np.indices((5, 7))
    expected = np.stack([x + 10 * y, TABLE, 2 + 0 * x, 2 + 0 * x])
    np.testing.assert_array_equal(field.full(), expected)
    np.testing.assert_array_equal(field.maximum, expected.max(axis=(1, 2)))
    np.testing.assert_allclose(field.mean, expected.mean(axis=(1, 2)))
    assert field.uniform is None
    assert rate({"right": 9, "left": "11 + 0*x"}, 6).uniform.tolist() == [9, 11]


@pytest.mark.parametrize(
    ("value", "shape"),
    [
        (3, (1, 1, 1)),
        ("x", (1, 1, 3)),
        ("y", (1, 2, 1)),
        ({"up": 1, "default": 2}, (4, 1, 1)),
        (TABLE, (1, 2, 3)),
    ],
)
def test_a_window_has_length_one_where_nothing_varies(value, shape):
    assert rate(value).on([0, 1], [2, 3, 4]).shape == shape


def test_a_window_in_one_dimension():
    assert rate([5, 6, 7], 3).on([0], [2, 0, 1, 2]).tolist() == [[[7, 5, 6, 7]]]
    assert rate("x", 3).on([0], [-1, 3]).tolist() == [[[2, 0]]]


INDICES = st.lists(st.integers(-40, 80), min_size=1, max_size=20)


@given(ys=INDICES, xs=INDICES)
def test_every_window_has_the_bits_of_the_whole(ys, xs):
    smooth = "exp(sin(x*y/7)) + tanh(x/9)*log(2 + y) + (1 + x/3)^(y/18)"
    field = rate({"up": np.sqrt(np.arange(37 * 41)).reshape(37, 41), "default": smooth}, (37, 41))
    expected = field.full()[:, np.mod(ys, 37)][:, :, np.mod(xs, 41)]
    np.testing.assert_array_equal(np.broadcast_to(field.on(ys, xs), expected.shape), expected)


def test_a_window_reads_only_itself_from_another_source():
    source = SlicesOnly(TABLE)
    field = with_sources(rate(TABLE), {InputArray.read(TABLE).digest: source})
    assert source.values_read == 0
    assert field.on([4, 0], [6, 0, 1]).tolist() == [[[34, 28, 29], [6, 0, 1]]]
    assert source.values_read == 6


def test_the_digest_depends_on_the_values_alone(tmp_path):
    np.save(tmp_path / "table.npy", np.asfortranarray(TABLE.astype(">f4")))
    signed_zero = np.where(TABLE == 0, -0.0, TABLE)
    same = [
        TABLE.tolist(),
        TABLE.astype("u1"),
        signed_zero,
        tmp_path / "table.npy",
        {"file": tmp_path / "table.npy"},
    ]
    assert {InputArray.read(value) for value in same} == {InputArray.read(TABLE)}
    assert InputArray.read(TABLE.reshape(7, 5)).digest != InputArray.read(TABLE).digest


@pytest.mark.parametrize("shape", [(1_200_000,), (3, 600_000), (2, 700, 900)])
def test_slabs_cover_an_array_in_order(shape):
    array = np.arange(np.prod(shape)).reshape(shape)
    pieces = [array[slab].ravel() for slab in slabs(shape)]
    assert len(pieces) > 2
    np.testing.assert_array_equal(np.concatenate(pieces), array.ravel())


def test_a_large_file_is_mapped_not_loaded(tmp_path):
    np.save(tmp_path / "large.npy", np.ones((2100, 2100), np.uint8))
    assert isinstance(InputArray.read(tmp_path / "large.npy").source, np.memmap)


def test_files_that_are_not_arrays_of_numbers(tmp_path):
    np.save(tmp_path / "pickled.npy", np.array([{}]), allow_pickle=True)
    np.save(tmp_path / "short.npy", TABLE)
    (tmp_path / "short.npy").write_bytes((tmp_path / "short.npy").read_bytes()[:-8])
    np.savez(tmp_path / "several.npz", TABLE)
    np.savetxt(tmp_path / "text.npy", TABLE)
    (tmp_path / "empty.npy").touch()
    for file in list(tmp_path.iterdir()):
        with pytest.raises(InputError, match=r"model\.hop_rate\.file: .* is not a whole \.npy file"):
            rate({"file": file})
    with pytest.raises(InputError, match="there is no file"):
        rate({"file": tmp_path / "missing.npy"})
