"""What the mean field expects of the numbers of each species, in a uniform state."""

from typing import cast

import numpy as np
import xarray as xr

from rtdask.model import RuleModel
from rtdask.model.geometry import BEYOND_THE_SQUARE
from rtdask.theory import scope
from rtdask.theory.datasets import ModelLike, any_model
from rtdask.theory.rules.fields import by_labels
from rtdask.theory.rules.starts import mean_start, starts_flat
from rtdask.theory.rules.uniform import Uniform


def uniform_state(model: ModelLike) -> xr.Dataset:
    """The densities that the uniform mean-field equations reach from the model's start.

    The equations come from the rules. A choice of reactants becomes the product of their densities, and a
    count in a rate becomes its density. So ``2 A -> A @ b/K`` balances births at a density of ``K``, and
    ``A -> 0 @ b*(A - 1)/K``, which is the same process, at ``K + 1``. Under an ``n_max``, a rate ``f(n)``
    that adds to a site becomes ``f(n) - f(n_max) clip(n - n_max + 1, 0, 1)``.

    Headings that start equally common stay so unless the rules favour one. A flock's uniform state is
    therefore the disordered one, and `growth_rate` shows that it is unstable.

    Parameters
    ----------
    model : Model or Dataset
        Its rates must be the same on every site and at every time, with no obstacles. Walls are taken to be
        far away. A start that is not uniform counts by its mean.

    Returns
    -------
    Dataset
        ``density(species)`` and ``density_by_direction(species, direction)``, in particles per site.

    Raises
    ------
    InputError
        If the equations oscillate or diverge. It says which.

    Examples
    --------
    >>> from rtdask import Model
    >>> rules = {"birth": "A -> 2 A @ 1", "death": "2 A -> A @ 1/8"}
    >>> state = uniform_state(Model(shape=10, species={"A": {"density": 1}}, rules=rules))
    >>> round(state.density.sel(species="A").item(), 6)
    8.0
    """
    if not isinstance(given := any_model(model), RuleModel):
        scope.require_covered(
            given, "uniform_state", ("passive_rate", "turn_rate", "tumble_duration", *BEYOND_THE_SQUARE)
        )
    rules = cast(RuleModel, given.as_rules())
    by_direction = by_labels(rules, Uniform(rules, mean_start(rules, model), "uniform_state").steady())
    return xr.Dataset({"density": by_direction.sum("direction"), "density_by_direction": by_direction})


def uniform_populations(given: ModelLike, times: np.ndarray) -> xr.DataArray | None:
    """The number of each species at rising times. None unless the mean field stays uniform."""
    model = cast(RuleModel, any_model(given).as_rules())
    process = model.process
    if not (all(model.periodic) and process.is_uniform and starts_flat(model, given)) or process.is_timed:
        return None
    found = by_labels(model, Uniform(model, mean_start(model, given), "the mean field").at(times).T)
    return (found.sum("direction") * model.sites).rename(dim_0="time").assign_coords(time=times)
