"""Exact kinetic Monte Carlo for particles on a lattice, on Dask.

Names load on first use, so that ``import rtdask`` stays light.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtdask import analysis, plots, theory
    from rtdask.ensemble import Ensemble
    from rtdask.errors import InputError, RunError
    from rtdask.model import Model
    from rtdask.run.handle import Run, attach, submit
    from rtdask.run.simulate import simulate
    from rtdask.store.reader import open

__version__ = "0.1.0"
__all__ = [
    "Ensemble",
    "InputError",
    "Model",
    "Run",
    "RunError",
    "analysis",
    "attach",
    "open",
    "plots",
    "simulate",
    "submit",
    "theory",
]

_SUBPACKAGES = ("analysis", "plots", "theory")
_HOMES = {
    "Ensemble": "ensemble",
    "InputError": "errors",
    "Model": "model",
    "Run": "run.handle",
    "RunError": "errors",
    "attach": "run.handle",
    "open": "store.reader",
    "simulate": "run.simulate",
    "submit": "run.handle",
}


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"rtdask.{name}")
    if name in _HOMES:
        return getattr(import_module(f"rtdask.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'rtdask' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
