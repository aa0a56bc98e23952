"""Which loop runs a model, and why one cannot."""

from typing import TYPE_CHECKING, Literal, cast

from rtdask.engine.general.loop import General
from rtdask.engine.general.translated import Translated
from rtdask.engine.loop import Loop
from rtdask.engine.short_form.loop import ShortForm
from rtdask.engine.short_form.rounded import cell_side
from rtdask.model import limits, process_of
from rtdask.model.geometry import BEYOND_THE_SQUARE
from rtdask.model.in_time import IN_TIME
from rtdask.model.rules.process import RULES
from rtdask.model.short_form import SHORT_FORM

if TYPE_CHECKING:
    from rtdask.model import Initial, Model, RuleModel, RuleStart

Cell = int | Literal["whole"]


def runs_as_rules(model: "Model") -> bool:
    """Whether it takes the general loop. The short form does only where its own loops do not cover it."""
    return model.has_rules or model.is_timed or model.kind.feature is not None


def choose(model: "Model", initial: "Initial", cell: Cell | None = None, method: str = "attempts") -> Loop:
    """The loop for a model, given the keys under `engine`."""
    if model.has_rules:
        return General(cast("RuleModel", model), cast("RuleStart", initial), cell)
    if runs_as_rules(model):
        return Translated(model, initial, cell)
    return ShortForm.of(model, initial, cell, method)


def has_cells(model: "Model", cell: Cell | None, method: str) -> bool:
    """Whether its lattice is cut into cells, and so can be split. A rule model's may still not be."""
    if runs_as_rules(model):
        return model.ndim > 1 and cell != "whole"
    return method == "attempts" and cell_side(model, cell) is not None


def has_room_for_tracers(model: "Model", cell: Cell | None) -> bool:
    """A tracer needs a bit of its particle's word, under `attempts`. Only `whole` can use them all up."""
    if runs_as_rules(model):
        return True
    used = sum(max(side - 1, 1).bit_length() for side in (*model.plane, len(model.states)))
    return used < limits.PARTICLE_BITS or cell != "whole" or model.ndim == 1


def why_not(model: "Model", cell: Cell | None, method: str) -> tuple[str, tuple[str, str]] | None:
    """If an engine cannot run a model: the reason, and the key to blame."""
    events, key = method == "events", "method" if method == "events" else "cell"
    if events and model.has_rules:
        return "`events` covers only the short form, and this model has rules; remove this key", (
            "engine",
            key,
        )
    beyond = [each for each in process_of(model).features if each not in SHORT_FORM]
    if unknown := [each for each in beyond if each not in (RULES, IN_TIME, *BEYOND_THE_SQUARE)]:
        return f"no loop can simulate {' or '.join(unknown)}", ("model", unknown[0])
    if events and beyond:
        return f"`events` does not cover {' or '.join(beyond)}; remove this key", ("engine", key)
    if model.ndim == 1 and isinstance(cell, int):
        return "a 1D lattice is always one cell; remove this key", ("engine", "cell")
    if events and not model.interaction.hard_core:
        return (
            "`events` skips the particles that face a full site, so the interaction must be `exclusion`, "
            f"not `{model.interaction.kind}`; remove this key"
        ), ("engine", key)
    if events and isinstance(cell, int):
        return (
            f"`events` runs a lattice as one cell, not in cells of {cell}; remove `engine.cell`, or this key"
        ), ("engine", key)
    if (events or cell == "whole") and model.sites > limits.WHOLE_SITES:
        return (
            f"`{method if events else cell}` allows {limits.WHOLE_SITES} sites, and the lattice has "
            f"{model.sites}; remove this key"
        ), ("engine", key)
    one_cell = events or model.ndim == 1 or cell == "whole" or model.sites <= limits.ONE_CELL_SITES
    if one_cell and not model.has_rules and model.particles > limits.PARTICLES_PER_CELL:
        return (
            f"{model.particles} particles are too many for a lattice that runs as one cell; "
            f"the most is {limits.PARTICLES_PER_CELL}"
        ), ("model", "particles")
    return None
