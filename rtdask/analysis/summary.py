"""All the measurements of coarsening, in one pass over the frames."""

from collections.abc import Hashable

import xarray as xr

from rtdask.analysis.connected import LARGEST_FRAME_FOR_CLUSTERS, clusters
from rtdask.analysis.densities import mean_and_error
from rtdask.analysis.fits import fit_power_law
from rtdask.analysis.inputs import Data, Periodic, as_field, with_replicas
from rtdask.analysis.lengths import domain_size
from rtdask.analysis.per_frame import Array, FrameBatch, first_sites, measure, whole_along
from rtdask.analysis.phases import coexistence
from rtdask.analysis.scaling import collapse
from rtdask.analysis.spectra import correlation
from rtdask.analysis.time_window import NO_COARSENING, TOO_FEW_TIMES, Window

_LEAST_NEIGHBOUR_CORRELATION = 0.25


def summarize(
    data: Data, *, window: Window = None, cutoff: float | None = None, periodic: Periodic = None
) -> xr.Dataset:
    """What ``rtdask analyze`` reports, as one lazy Dataset. Computing it reads each frame once.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames over ``time``.
    window : (float, float), optional
        As for `fit_power_law`.
    cutoff, periodic : optional
        As for `domain_size`. With neither `cutoff` nor ``n_max`` the chord is left out.

    Returns
    -------
    Dataset
        The variables of `fit_power_law`, over ``length``, which names the method; those of `collapse`,
        with the prefix ``collapse_``; the means over replicas of `coexistence` (``low``, ``high``)
        and, where ``n_max`` is known and the frames are within its limit, of `clusters`
        (``cluster_count``, ``cluster_mean_size``, ``cluster_largest``), each with an ``_error``; and
        ``written``, the number of replicas that are finished at each time. Where neighbouring sites never
        correlate by more than 0.25 there are no domains, and the verdicts are "no coarsening".

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).poisson(3, (4, 3, 32, 32))
    >>> frames = xr.DataArray(noise, dims=("replica", "time", "y", "x"), coords={"time": [1, 10, 100]})
    >>> summarize(frames).verdict.sel(length="correlation").item()
    'no coarsening'
    """
    field = as_field(data, periodic)
    frames = field.array
    curves = correlation(frames, periodic=periodic)
    sizes = {"correlation": domain_size(curves), "structure_factor": domain_size(frames, "structure_factor")}
    if cutoff is not None or field.n_max is not None:
        sizes["chord"] = domain_size(frames, "chord", cutoff, periodic=periodic)
    fits = [fit_power_law(size, window) for size in sizes.values()]
    variables = {name: xr.Variable.concat([fit[name].variable for fit in fits], "length") for name in fits[0]}

    collapsed = collapse(curves, window=window)
    variables |= {f"collapse_{name}": array.variable for name, array in collapsed.items()}
    if curves.sizes["r"] > 1:
        variables |= _without_domains(variables)
    per_frame = dict(coexistence(frames, periodic=periodic).items())
    if field.n_max is not None and field.sites <= LARGEST_FRAME_FOR_CLUSTERS:
        per_frame |= {f"cluster_{name}": a for name, a in clusters(frames, periodic=periodic).items()}
    for name, array in per_frame.items():
        mean, error = mean_and_error(whole_along(array, "time"))
        variables |= {name: mean.assign_attrs(array.attrs).variable, f"{name}_error": error.variable}
    finished = whole_along(measure(_first_site, field, {}), "time")
    variables["written"] = with_replicas(finished).variable.count("replica")

    coords = {name: c.variable for name, c in collapsed.coords.items()}
    attrs = {"lattice": list(field.shape), "replicas": frames.sizes.get("replica", 1)}
    return xr.Dataset(variables, coords=coords | {"length": list(sizes)}, attrs=attrs)


def _without_domains(variables: dict[Hashable, xr.Variable]) -> dict[Hashable, xr.Variable]:
    """Overrule the lengths where the frames never have domains: the chord of noise can span the box."""
    neighbours = variables["collapse_correlation"].isel(r=1).fillna(0).max("time")
    domains = neighbours > _LEAST_NEIGHBOUR_CORRELATION
    fitted = ["exponent", "exponent_error", "prefactor"]
    collapsed = [f"collapse_{name}" for name in ("exponent", "exponent_error", "mismatch", "curves")]
    overruled: dict[Hashable, xr.Variable] = {
        name: variables[name].where(domains) for name in fitted + collapsed
    }
    for name in ("verdict", "collapse_verdict"):
        overruled[name] = variables[name].where(domains | (variables[name] == TOO_FEW_TIMES), NO_COARSENING)
    return overruled


def _first_site(frames: FrameBatch) -> Array:
    return first_sites(frames.counts)
