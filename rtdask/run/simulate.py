"""Run an ensemble in this process and in memory."""

import sys
from typing import TYPE_CHECKING

import numpy as np
import psutil
import xarray as xr

from rtdask.engine.addresses import replica_key
from rtdask.engine.geometry import whole
from rtdask.engine.trajectory import start
from rtdask.errors import InputError
from rtdask.jit import on_compile
from rtdask.run.launch import as_ensemble, seeded
from rtdask.run.plan import PointPlan, Resources, make_plan
from rtdask.store import schema

if TYPE_CHECKING:
    from rtdask.run.launch import EnsembleLike


def simulate(ensemble: "EnsembleLike") -> xr.Dataset:
    """Run an ensemble here and now, with no cluster and no store. The bits are those of `submit`.

    Parameters
    ----------
    ensemble
        An `Ensemble`, or the path of an ensemble file. Its `output`, `split` and `cluster` are unused.

    Returns
    -------
    xarray.Dataset
        ``density(<sweep dimensions>, replica, time, [y,] x)`` as int32, with the recipe and the seed.

    Examples
    --------
    >>> import rtdask
    >>> model = {"shape": 50, "particles": 200, "hop_rate": 10, "tumble_rate": 1}
    >>> result = rtdask.simulate(rtdask.Ensemble(model=model, times=[0, 5], replicas=3, seed=1))
    >>> result.density.shape, int(result.density.isel(replica=0, time=-1).sum())
    ((3, 2, 50), 200)
    """
    ensemble = seeded(as_ensemble(ensemble))
    memory = psutil.virtual_memory().total
    grid = schema.Grid.of(ensemble, (1, 1, *ensemble.shape))
    needed = 4 * grid.frames_total * whole(grid.plane).sites * (1 + grid.directions)
    if needed > memory / 2:
        raise InputError(
            f"the result would take {needed / 1e9:.3g} GB of this machine's {memory / 1e9:.3g} GB; "
            "use rtdask.submit, which writes it to a store"
        )
    plan = make_plan(ensemble.replace(split="none"), Resources(1, 1, memory))
    fields = {name: np.empty(grid.sizes(name)[0], np.int32) for name in grid.names}
    assert ensemble.seed is not None
    with on_compile(lambda: print("rtdask: compiling for this kind of model, once", file=sys.stderr)):
        for point in plan.points:
            for replica in range(ensemble.replicas):
                key = replica_key(point.rules.fingerprint, ensemble.seed, replica)
                outputs = {name: field[(*point.index, replica)] for name, field in fields.items()}
                _fill(outputs, point, replica, key, ensemble.times, plan.resources.memory_per_slot)

    variables = {name: schema.field_variable(ensemble, name, field) for name, field in fields.items()}
    variables |= schema.input_variables(ensemble)
    coordinates = schema.index_coordinates(ensemble) | schema.model_coordinates(ensemble)
    return xr.Dataset(
        {name: (dims, np.asarray(values[...]), attrs) for name, (dims, values, attrs) in variables.items()},
        {name: tuple(variable) for name, variable in coordinates.items()},
        schema.attributes(ensemble),
    )


def _fill(
    outputs: dict[str, np.ndarray],
    point: PointPlan,
    replica: int,
    key: tuple[int, int],
    times: tuple[float, ...],
    memory: float,
) -> None:
    rules, ndim, by_heading = point.rules, point.point.model.ndim, schema.BY_DIRECTION in outputs
    trajectory = start(rules, point.point.initial.for_replica(replica), key, memory=memory)
    for frame, time in enumerate(times):
        epoch, fraction = rules.locate_frame(time, by_heading)
        while trajectory.epoch < epoch:
            trajectory.next_epoch()
        for rect, counts in trajectory.frame(fraction, by_heading).items():
            index: tuple = (frame, ..., *rect.within(whole(rules.plane))[-ndim:])
            for name, output in outputs.items():
                output[index] = schema.frame_values(counts, name, ndim)
