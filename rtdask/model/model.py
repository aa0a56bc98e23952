"""The model: a lattice, its particles, their rates and their interaction."""

import contextlib
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, Any, ClassVar

from rtdask.model import limits
from rtdask.model.display import html_table
from rtdask.model.geometry import SQUARE
from rtdask.model.in_time import keys_in_time
from rtdask.model.interaction import Interaction
from rtdask.model.lattice import RESTING, SHAPE, Lattice, lattice_spec, name_shape, read_lattice
from rtdask.model.obstacles import Obstacles
from rtdask.model.parameters import Parameters
from rtdask.model.rates import RateField, TurnRate
from rtdask.model.short_parameters import names_in, names_time_or_space, uses, written_out
from rtdask.model.translation import rule_keys
from rtdask.parsing.arrays import by_digest
from rtdask.parsing.literals import Pointer, Synonyms, as_dicts, compact
from rtdask.parsing.refusals import BadValue, at
from rtdask.parsing.values import Keys, integer, number, read_with, required


class ModelKeys(Keys):
    """The keys under `model`."""

    synonyms: ClassVar[Synonyms] = {
        "alpha": "tumble_rate",
        "boundary_conditions": "boundary",
        "density": "mean_density",
        "headings": "directions",
        "reactions": Pointer("write them under `rules`, with their `species`"),
        "rho": "mean_density",
        "size": "shape",
        **dict.fromkeys(("speed", "velocity", "run_rate", "run_speed"), "hop_rate"),
        **dict.fromkeys(("blocked", "mask", "walls"), "obstacles"),
        **dict.fromkeys(("diffusion", "diffusivity"), "passive_rate"),
        **dict.fromkeys(("rotation", "rotation_rate"), "turn_rate"),
        **dict.fromkeys(("tau", "tumble_time"), "tumble_duration"),
        **dict.fromkeys(
            ("birth_rate", "death_rate", "growth_rate", "division_rate", "birth", "death"),
            Pointer("births and deaths are written as rules; `rtdask rules FILE` prints this model as rules"),
        ),
    }

    shape: Any = required(SHAPE)
    lattice: Any = None
    boundary: Any = "periodic"
    directions: Any = None
    particles: Annotated[int | None, read_with(integer, 0, limits.PARTICLES)] = None
    mean_density: Annotated[float | None, read_with(number, 0, limits.PARTICLES)] = None
    hop_rate: Any = required("the speed of a free particle, in sites per unit of time")
    tumble_rate: Any = required("how often a particle draws a new heading, per unit of time")
    interaction: Any = "none"
    passive_rate: Any = 0
    turn_rate: Any = 0
    tumble_duration: Annotated[float, read_with(number, 0, limits.RATE)] = 0.0
    obstacles: Any = 0
    parameters: Any = None


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model(Lattice):
    """Particles on a lattice: run-and-tumble particles in the short form, or any process as rules.

    In the short form, a particle hops one site along its heading at the rate ``hop_rate[heading, site] *
    speed(n)``, divided by sqrt(2) on a diagonal, and draws a new heading at the rate ``tumble_rate[heading,
    site] * tumble(n)``. The interaction says which density `n` it feels. The keywords are the keys under
    `model` in an ensemble file.

    Parameters
    ----------
    shape : int or tuple of int
        The number of sites in 1D, or `(y, x)`, or `(z, y, x)`.
    lattice : {"square", "triangular"}
        The default, "square", also means a line and a cube.
    particles : int
        The number of particles. Give this or `mean_density`.
    mean_density : float
        Particles per open site. The total is rounded to the nearest whole number.
    hop_rate, tumble_rate : float, array, str or mapping
        A number, an array of the lattice's shape, a formula in position and the time `t`, or a mapping from
        headings to those, in which `"default"` covers the rest.
    boundary : str or mapping, default "periodic"
        `"periodic"`, `"reflecting"`, `"stopping"`, or a mapping from axes to those.
    directions : int, optional
        2 in 1D; 8 (the default) or 4 on the square lattice; 6 on the triangular one and in 3D.
    interaction : mapping, optional
        Such as ``{"kind": "exclusion", "n_max": 10}``. Without it the particles are free.
    passive_rate : float, array or str, default 0
        The rate of hops to each neighbour along the axes, whatever the heading.
    turn_rate : float or mapping, default 0
        In 2D, the rate of turning to the next heading each way, or ``{"clockwise", "counterclockwise"}``.
    tumble_duration : float, default 0
        The mean time for which a tumbling particle rests.
    obstacles : str or array, optional
        True on the sites that no particle can enter, such as ``"(x - 50)^2 + (y - 50)^2 < 100"``.
    parameters : mapping, optional
        Names for numbers, formulas in position and time, or arrays by site, which the other keys may use.
    species, rules, fields, n_max
        For a rule model, in place of the particles, the rates and the interaction. ``species`` maps each name
        to its ``headings`` and ``density``. ``rules`` maps each name to a text such as ``"A -> A(next) @
        1"``. The manual's page "Models as rules" defines them all.

    Raises
    ------
    InputError
        If any value is wrong. The message names its key.

    Examples
    --------
    >>> model = Model(shape=(20, 30), mean_density=6, hop_rate=10, tumble_rate=1)
    >>> model.particles, model.headings[:3]
    (3600, ('right', 'up_right', 'up'))
    >>> model.replace(shape=200)
    Model(shape=[200], particles=1200, hop_rate=10, tumble_rate=1)
    >>> decay = Model(shape=100, species={"A": {"density": 2}}, rules={"death": "A->0 @ 0.5"})
    >>> decay.rules, decay.particles
    ({'death': 'A -> 0 @ 0.5'}, 200)
    """

    particles: int
    hop_rate: RateField
    tumble_rate: RateField
    interaction: Interaction
    passive_rate: RateField
    turn_rate: TurnRate
    tumble_duration: float
    obstacles: Obstacles | None
    _given_density: float | None
    _as_written: tuple[tuple[str, Any], ...]
    """If it has parameters: those, and the keys that use them."""
    _in_time: tuple[tuple[str, Any], ...]
    """The keys that read the time. The attributes of those names hold their values at time 0."""

    with_rules: ClassVar["type[Model]"]
    """The subclass for rule models, which sets this."""

    def __new__(cls, /, **keys: Any) -> "Model":
        return object.__new__(cls.with_rules if has_rules(keys) else cls)

    def __init__(self, /, **keys: Any) -> None:
        with at("model"):
            plain, as_written = without_parameters(keys := as_dicts(keys))
            given = ModelKeys.read(plain)
            lattice = read_lattice(given.shape, given.boundary, given.directions, given.lattice)
            with at("interaction"):
                value = given.interaction
                interaction = Interaction.read(
                    value.spec() if isinstance(value, Interaction) else value, lattice
                )
            with at("obstacles"):
                value = given.obstacles
                obstacles = Obstacles.read(value.spec() if isinstance(value, Obstacles) else value, lattice)
            if 0 < given.tumble_duration < 1 / limits.RATE:
                raise BadValue(f"must be 0, or at least {1 / limits.RATE:g}", ("tumble_duration",))
            fields = asdict(lattice) | {
                "particles": _count_particles(
                    given, lattice, interaction, obstacles.count if obstacles else 0
                ),
                "interaction": interaction,
                "tumble_duration": given.tumble_duration,
                "obstacles": obstacles,
                "_given_density": given.mean_density,
                "_as_written": tuple(as_written.items()),
                "_in_time": (),
            }
            for name in ("hop_rate", "tumble_rate", "passive_rate"):
                with at(name):
                    fields[name] = RateField.read(
                        getattr(given, name), lattice, by_heading=name != "passive_rate"
                    )
            with at("turn_rate"):
                fields["turn_rate"] = TurnRate.read(given.turn_rate, lattice)
            for name, value in fields.items():
                object.__setattr__(self, name, value)
            if "t" in names_in(as_written):
                timed = keys_in_time(keys, self.spec(), _parameters_of(keys, lattice), lattice)
                object.__setattr__(self, "_in_time", tuple(timed.items()))

    @property
    def is_timed(self) -> bool:
        """Whether any rate depends on the time. Attributes such as `hop_rate` then hold it at time 0."""
        return bool(self._in_time)

    @property
    def has_rules(self) -> bool:
        """Whether it is written as rules, and so has `species` and `rules` in place of the rates."""
        return isinstance(self, self.with_rules)

    @property
    def labels(self) -> dict[str, str]:
        """The scalar coordinates by which a result names its lattice, and tells the short form from rules."""
        if self.has_rules:
            return {"lattice": self.lattice}
        return {} if self.lattice == SQUARE else {"lattice": self.lattice, "written_as": "short form"}

    @property
    def capacity(self) -> int | None:
        """The most that a site can hold, if there is a limit."""
        return self.interaction.n_max if self.interaction.hard_core else None

    @property
    def mean_density(self) -> float:
        """Particles per open site."""
        return self.particles / self.open_sites

    @property
    def open_sites(self) -> int:
        """The number of sites that are not blocked."""
        return self.sites - (self.obstacles.count if self.obstacles else 0)

    @property
    def states(self) -> tuple[str, ...]:
        """The headings and, if a tumble takes time, `resting`."""
        return (*self.headings, RESTING) if self.tumble_duration else self.headings

    def replace(self, /, **keys: Any) -> "Model":
        """A model with these keys changed. A new shape keeps `particles` or `mean_density`, as given.

        Entries of `parameters` that are not given keep their values.
        """
        kept = self.as_given()
        if isinstance(keys.get("parameters"), Mapping):
            keys["parameters"] = kept.get("parameters", {}) | dict(keys["parameters"])
        if keys.keys() & {"particles", "mean_density"}:
            kept = {key: value for key, value in kept.items() if key not in ("particles", "mean_density")}
        return Model(**kept | keys)

    def as_rules(self) -> "Model":
        """The same process as a rule model, with the species `A`, and `Resting` if tumbles take time.

        It may draw another trajectory from the same seed.

        Examples
        --------
        >>> crowding = {"kind": "exclusion", "n_max": 10}
        >>> model = Model(shape=50, mean_density=6, hop_rate=10, tumble_rate=1, interaction=crowding)
        >>> model.as_rules().rules
        {'run': 'A -> A(ahead) @ hop_rate*(1 - n(ahead)/n_max)', 'tumble': 'A -> A[any] @ tumble_rate'}
        """
        with contextlib.suppress(BadValue):  # Its parameters may have names that rules need.
            return Model(**rule_keys(self, with_its_parameters=True))
        return Model(**rule_keys(self, with_its_parameters=False))

    def as_given(self) -> dict[str, Any]:
        """`spec`, but with its parameters, and with `mean_density` for `particles` if it was given so."""
        spec = self.spec()
        if self._given_density is not None:
            density = ("mean_density", compact(self._given_density))
            spec = dict(density if key == "particles" else (key, value) for key, value in spec.items())
        return spec | dict(self._as_written)

    def spec(self) -> dict[str, Any]:
        """The keys that describe this model, in normal form and without those at their defaults."""
        spec = lattice_spec(self) | {
            "particles": self.particles,
            "hop_rate": self.hop_rate.spec(),
            "tumble_rate": self.tumble_rate.spec(),
        }
        if self.interaction.kind != "none":
            spec["interaction"] = self.interaction.spec()
        more = {
            "passive_rate": self.passive_rate.spec(),
            "turn_rate": self.turn_rate.spec(),
            "tumble_duration": compact(self.tumble_duration),
            "obstacles": self.obstacles.spec() if self.obstacles else 0,
        }
        return spec | {key: value for key, value in more.items() if value != 0} | dict(self._in_time)

    def canonical(self) -> dict[str, Any]:
        """`spec` as plain JSON data, with arrays by digest. It is hashed into the random key."""
        return by_digest(self.spec())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.canonical() == other.canonical()

    def __hash__(self) -> int:
        return hash(json.dumps(self.canonical()))

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{key}={value!r}' for key, value in self.spec().items())})"

    def _repr_html_(self) -> str:
        return html_table("rtdask.Model", self.summary())

    def summary(self) -> dict[str, Any]:
        """The keys for display: those of the paper's model always, and the others where they are set."""
        spec = self.spec()
        site = "open site" if self.obstacles else "site"
        rows = {
            "shape": name_shape(self.shape),
            "boundary": spec.get("boundary", "periodic"),
            "directions": self.directions,
            "particles": f"{self.particles} ({self.mean_density:.6g} per {site})",
            "hop_rate": spec["hop_rate"],
            "tumble_rate": spec["tumble_rate"],
            "interaction": spec.get("interaction", "none"),
        }
        return rows | {key: value for key, value in spec.items() if key not in rows}


def has_rules(keys: Any) -> bool:
    """Whether a model's keys are those of a rule model."""
    return isinstance(keys, Mapping) and any(keys.get(key) is not None for key in ("rules", "species"))


def without_parameters(keys: Any) -> tuple[Any, dict[str, Any]]:
    """A short form's keys with their parameters written out, and those that this changed as they were."""
    if not isinstance(keys, Mapping) or (
        keys.get("parameters") is None and not names_time_or_space(dict(keys))
    ):
        return keys, {}
    if keys.get("shape") is None:
        ModelKeys.read(keys)
    lattice = read_lattice(keys["shape"], "periodic", keys.get("directions"), keys.get("lattice"))
    parameters = _parameters_of(keys, lattice)
    plain = written_out(
        {key: value for key, value in keys.items() if key != "parameters"}, parameters, lattice
    )
    changed = {key: keys[key] for key in plain if uses(keys[key], parameters)}
    return plain, ({} if keys.get("parameters") is None else {"parameters": parameters.given}) | changed


def _parameters_of(keys: Mapping[str, Any], lattice: Lattice) -> Parameters:
    with at("parameters"):
        return Parameters(
            {} if keys.get("parameters") is None else keys["parameters"], lattice, {}, any_case=True
        )


def lattice_of(keys: Any) -> Lattice:
    """The lattice of a model's keys, whatever else they still lack."""
    if isinstance(keys, Lattice):
        return keys
    with at("model"):
        if has_rules(keys) and keys.get("shape") is None:
            raise BadValue(f"is missing; give {SHAPE}", ("shape",))
        if not isinstance(keys, Mapping) or keys.get("shape") is None:
            ModelKeys.read({} if keys is None else keys)
        return read_lattice(keys["shape"], "periodic", keys.get("directions"), keys.get("lattice"))


def _count_particles(given: ModelKeys, lattice: Lattice, interaction: Interaction, blocked: int) -> int:
    room = lattice.sites - blocked
    if given.particles is not None and given.mean_density is not None:
        raise BadValue("is given as well as `particles`; keep one of the two", ("mean_density",))
    if given.particles is not None:
        key, particles, advice = "particles", given.particles, ""
    elif given.mean_density is not None:
        key, particles = "mean_density", math.floor(given.mean_density * room + 0.5)
        advice = " particles"
    else:
        raise BadValue("is missing; give `particles` or `mean_density`", ("particles",))
    sites = f"{room} open sites" if blocked else f"{name_shape(lattice.shape)} sites"
    if interaction.hard_core and interaction.n_max and particles > interaction.n_max * room:
        most = interaction.n_max * (room if key == "particles" else 1)
        raise BadValue(
            f"{particles}{advice} do not fit on {sites} of {interaction.n_max}; the most is {most}", (key,)
        )
    most = min(limits.PARTICLES, limits.PARTICLES_PER_CELL * room)
    if particles > most:
        allowed = most if key == "particles" else compact(most / room)
        raise BadValue(f"{particles}{advice} are too many for {sites}; the most is {allowed}", (key,))
    return particles
