"""A recorded variable is one row of a table."""

import numpy as np
import pytest
import xarray as xr

import rtdask
from rtdask.store.variables import VARIABLES, Variable
from tests.ensembles import RING, SQUARE, chunk_files, ensemble


def add_a_row():
    VARIABLES["empty"] = Variable(
        "sites with nobody",
        lambda ensemble: True,
        lambda part: part.on("counts").sum(axis=-1) == 0,
        dtype=np.int8,
    )


@pytest.fixture
def one_more_row(client):
    for run in (client.run, lambda action: action()):
        run(add_a_row)
    yield
    client.run(remove_the_row)
    remove_the_row()


def remove_the_row():
    del VARIABLES["empty"]


@pytest.mark.parametrize(
    "keys",
    [{"model": RING | {"particles": 40}}, {"model": SQUARE, "engine": {"cell": 8}, "split": [2, 2]}],
    ids=["whole", "split"],
)
@pytest.mark.slow
def test_a_new_row_is_simulated_written_counted_and_read(keys, one_more_row, client, tmp_path):
    run = rtdask.submit(ensemble(**keys), client, output=tmp_path)
    for result in (run.result(), xr.open_zarr(tmp_path), rtdask.simulate(ensemble(**keys))):
        assert (result["empty"] == (result.density == 0)).all()
        assert result["empty"].any()
    chunk_files(tmp_path, "empty")[0].unlink()
    assert run.status().state == "incomplete"
