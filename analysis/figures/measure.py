"""Values with standard errors, and their comparison with a statement."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

import rtdask

#: A value agrees with a statement if it lies within this many standard errors of it.
ERRORS = 3


class Value(NamedTuple):
    """A mean and its standard error, which is 0 for a value from theory."""

    mean: float
    error: float = 0.0

    def minus(self, other: "Value") -> "Value":
        return Value(self.mean - other.mean, float(np.hypot(self.error, other.error)))


@dataclass
class Finding:
    """One line of a figure's table."""

    quantity: str
    statement: str
    measured: Value
    agrees: bool


def equals(quantity: str, measured: Value, source: str, expected: float, *, within: float = 0) -> Finding:
    """The statement that a value is `expected`: to within its error, or else to within a given fraction."""
    allowed = within * abs(expected) if within else ERRORS * measured.error
    statement = f"{source}: {expected:.6g}" + (f", within {100 * within:g}%" if within else "")
    return Finding(quantity, statement, measured, bool(abs(measured.mean - expected) <= allowed))


def exceeds(quantity: str, measured: Value, statement: str, bound: float = 0) -> Finding:
    """The statement that a value lies clearly above a bound."""
    clearly = measured.mean - ERRORS * measured.error > bound
    return Finding(quantity, f"{statement} (above {bound:g})", measured, bool(clearly))


def differs(quantity: str, difference: Value, statement: str) -> Finding:
    """The statement that a difference is clearly not 0."""
    return Finding(
        quantity, f"{statement} (not 0)", difference, abs(difference.mean) > ERRORS * difference.error
    )


def over_replicas(values: xr.DataArray) -> Value:
    """The mean over everything, with an error from the spread between replicas."""
    each = values.mean([dim for dim in values.dims if dim != "replica"]).dropna("replica").values
    if len(each) < 2:
        return Value(float(each[0]) if len(each) else np.nan, np.nan)
    return Value(float(each.mean()), float(each.std(ddof=1) / np.sqrt(len(each))))


def chi_squared(counts: xr.DataArray, probability: xr.DataArray) -> Value:
    """Pearson's statistic per degree of freedom: 1 if the counts are drawn from the probabilities."""
    expected = counts.sum() * probability
    freedom = counts.size - 1
    return Value(float(((counts - expected) ** 2 / expected).sum()) / freedom, float(np.sqrt(2 / freedom)))


def phases(result: xr.Dataset) -> dict[str, Value]:
    """The densities of the two phases."""
    found = rtdask.analysis.coexistence(result)
    return {phase: over_replicas(found[phase]) for phase in ("low", "high")}


def model_of(result: xr.Dataset) -> rtdask.Model:
    """The model of a result: in a sweep, that of the first point."""
    return rtdask.Ensemble.from_dataset(result).model


def binodal(model: rtdask.Model, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """The density over n_max and the run length along the lattice's binodal, from one end to the other."""
    lengths = 4 + np.geomspace(1e-4, longest - 4, 80)
    models = [model.replace(hop_rate=length, tumble_rate=1) for length in lengths]
    low, high = np.transpose([rtdask.theory.coexistence(each, "lattice") for each in models])
    return np.r_[low[::-1], high] / model.interaction.n_max, np.r_[lengths[::-1], lengths]
