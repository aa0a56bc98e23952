"""The keys beyond the paper's model, and `record`: their normal forms, their starts and their refusals."""

import numpy as np
import pytest
import xarray as xr

import rtdask
from rtdask import Ensemble, InputError, Model
from rtdask.engine.boxes import Box
from rtdask.engine.short_form.initial import initial_counts
from tests.engine.cases import KEY, first_state, prepare

PLAIN = {"shape": [6, 8], "particles": 10, "hop_rate": 10, "tumble_rate": 1}
POSTS = np.arange(48).reshape(6, 8) % 5 == 0
MORE = {
    "boundary": {"y": "reflecting", "x": "stopping"},
    "passive_rate": "1 + x",
    "turn_rate": {"counterclockwise": 0, "clockwise": 1.5},
    "tumble_duration": 0.25,
    "obstacles": "x == 3",
}
HARD = {"kind": "exclusion", "n_max": 10}


def test_defaults_are_left_out_of_the_normal_form():
    zeros = {"passive_rate": 0.0, "turn_rate": {"clockwise": 0}, "tumble_duration": "0", "obstacles": False}
    assert Model(**PLAIN | zeros).canonical() == Model(**PLAIN).canonical() == PLAIN
    assert "record" not in Ensemble(model=PLAIN, times=1, record={"hops": False, "tracers": 0}).recipe()


def test_a_model_keeps_its_keys():
    model = Model(**PLAIN | MORE)
    assert model.spec() == PLAIN | MORE and model.replace(hop_rate=10) == model
    assert (
        Model(**PLAIN, **{key: getattr(model, key) for key in MORE if key != "boundary"}).obstacles.count == 6
    )
    assert (model.states[-1], model.open_sites, model.mean_density) == ("resting", 42, 10 / 42)
    assert model.replace(turn_rate={"Anti-clockwise": 1}).turn_rate.counterclockwise == 1
    assert model.replace(mean_density=2).particles == 84
    assert model.replace(turn_rate={"clockwise": 2, "counterclockwise": 2}) == model.replace(turn_rate=2)


def test_obstacles_in_any_form_are_one_model(tmp_path):
    np.save(tmp_path / "posts.npy", POSTS.astype(np.uint8))
    forms = [
        POSTS.tolist(),
        POSTS * 1.0,
        xr.DataArray(POSTS.T, dims=("x", "y")),
        {"file": tmp_path / "posts.npy"},
    ]
    for form in forms:
        assert Model(**PLAIN, obstacles=form) == Model(**PLAIN, obstacles=POSTS)
        swept = Ensemble(model=PLAIN | {"obstacles": form}, times=1, sweep={"model.hop_rate": [1, 2]})
        assert np.array_equal(
            Ensemble.from_recipe(swept.recipe(), swept.arrays).model.obstacles.full(), POSTS
        )


@pytest.mark.parametrize(
    ("path", "values", "dimension"),
    [
        ("passive_rate", [0, "1 + x"], "passive_rate"),
        ("turn_rate", {"start": 0, "stop": 1, "count": 2}, "turn_rate"),
        ("turn_rate.clockwise", [0, 1], "clockwise"),
        ("tumble_duration", [0, 0.5], "tumble_duration"),
        ("boundary", ["periodic", "stopping"], "boundary"),
        ("boundary.x", ["periodic", "stopping"], "boundary_x"),
        ("obstacles", [0, "x == 3"], "obstacles"),
        ("obstacles", [False, "x == 3"], "obstacles"),
        ("obstacles", {"open": False, "posts": POSTS}, "obstacles"),
    ],
)
def test_each_key_can_be_swept_and_written(path, values, dimension, tmp_path):
    record = {"directions": True, "average": 0.5, "hops": True, "tracers": 3}
    ensemble = Ensemble(model=PLAIN, times=[1], seed=1, sweep={f"model.{path}": values}, record=record)
    assert ensemble.point((0,)).model == Model(**PLAIN) != ensemble.point((1,)).model
    assert Ensemble.from_yaml(ensemble.to_yaml(tmp_path / "a.yaml")).replace(output=None) == ensemble
    result = rtdask.simulate(ensemble)
    assert Ensemble.from_dataset(result) == ensemble
    alone = rtdask.simulate(Ensemble.from_dataset(result.isel({dimension: 1})))
    assert alone.displacement.variable.equals(result.displacement.isel({dimension: 1}).variable)


def test_directions_have_two_spellings():
    old, new = (
        Ensemble(model=PLAIN, times=1, **keys)
        for keys in ({"record_directions": True}, {"record": {"directions": True}})
    )
    assert old == new and old.recipe() == new.recipe()
    assert not old.replace(record={"directions": False}).record_directions
    assert old.replace(record={"hops": True}).record_directions


@pytest.mark.parametrize("kind", ["slab", "droplet"])
def test_a_dense_part_grows_around_an_obstacle_and_keeps_its_density(kind):
    model = PLAIN | {"shape": [300, 280], "particles": None, "mean_density": 4, "interaction": HARD}
    model["obstacles"] = "(x - 140)^2 + (y - 150)^2 < 2500"
    rules, initial = prepare(model, initial={"kind": kind, "inside": 9, "outside": 2})
    counts, blocked, (lo, hi) = first_state(rules, initial), rules.obstacles.full(), initial.dense_spans()
    held, inside = counts.sum(axis=2), (lo[:, None] <= np.arange(280)) & (np.arange(280) < hi[:, None])
    assert held.sum() == rules.particles and not held[blocked].any() and held.max() == 10
    assert held[inside & ~blocked].mean() == pytest.approx(9, abs=0.05)
    assert held[~inside & ~blocked].mean() == pytest.approx(2, abs=0.001)
    assert np.array_equal(
        initial_counts(rules, initial, KEY, Box(250, 290, 100, 270)), counts[250:290, 100:270]
    )


def test_every_open_place_can_be_filled():
    rules, initial = prepare(PLAIN | {"particles": 380, "interaction": HARD, "obstacles": POSTS})
    assert np.array_equal(first_state(rules, initial).sum(axis=2), 10 * ~POSTS) and rules.frozen


FILE = """model:
  shape: {shape}
  particles: 400
  hop_rate: 10
  tumble_rate: 1
  interaction: {{kind: exclusion, n_max: 10}}
  {model}
times: [1000]
{top}
"""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("passive_rate: -1", "model.passive_rate: is -1; a rate must lie from 0"),
        ("passive_rate: 3 - x", "model.passive_rate: is -1 at the site x = 4"),
        ("passive_rate: {right: 1, default: 0}", "model.passive_rate: is the same for every heading"),
        ("turn_rate: -1", "model.turn_rate: must not be negative"),
        ("turn_rate: 1 + x", "model.turn_rate: must be a number"),
        ("turn_rate: {clokwise: 1}", "clokwise: unknown key; did you mean `clockwise`"),
        ("turn_rate: {anticlockwise: 1, counterclockwise: 2}", "gives `counterclockwise` twice"),
        ("turn_rate: [1, 2]", "model.turn_rate: must be a number, not a list"),
        ("tumble_duration: -0.1", "model.tumble_duration: must not be negative"),
        ("tumble_duration: .inf", "model.tumble_duration: must be finite"),
        ("tumble_duration: 1e-30", "model.tumble_duration: must be 0, or at least"),
        ("tumble_time: 1", "did you mean `tumble_duration`"),
        ("boundary: stoping", "did you mean `stopping`"),
        ("obstacles: x < 2", "400 do not fit on 36 open sites of 10; the most is 360"),
        ("obstacles: x >= 0", "model.obstacles: block every site"),
        ("obstacles: true", "model.obstacles: block every site"),
        (
            "obstacles: x^2 + y^2 - 4",
            "model.obstacles: is -4 at the site x = 0, y = 0, but must be true or false",
        ),
        ("obstacles: sqrt(x - 1) > 2", "model.obstacles: is nan at the site x = 0"),
        ("obstacles: z < 2", "model.obstacles: the formula has no variable 'z'"),
        ("obstacles: [[1, 2], [3, 4]]", r"model.obstacles: the array has shape \[2, 2\]"),
        ("obstacles: {right: x < 1}", "model.obstacles: must be a formula"),
        ("obstacles: {file: none.npy}", "model.obstacles.file: there is no file"),
    ],
)
def test_a_bad_move_is_refused_with_its_line(line, message, tmp_path):
    (tmp_path / "a.yaml").write_text(FILE.format(shape=[6, 8], model=line, top=""))
    with pytest.raises(InputError, match=rf"a\.yaml:{3 if 'fit' in message else 7}: .*{message}"):
        Ensemble.from_yaml(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("record: true", "record: must be a mapping"),
        ("record: [hops]", "record: must be a mapping"),
        ("record: {tracers: }", "record.tracers: has no value"),
        ("record: {hop: true}", "did you mean `hops`"),
        ("record: {current: true}", "did you mean `hops`"),
        ("record: {hops: 2}", "record.hops: must be true or false"),
        ("record: {average: true}", "record.average: must be the time between two samples"),
        ("record: {average: 0}", "record.average: must be the time between two samples"),
        ("record: {average: -1}", "record.average: must not be negative"),
        ("record: {average: 1e-7}", "record.average: .* the least is 1e-06"),
        ("record: {tracers: true}", "record.tracers: must be the number of particles to follow"),
        ("record: {tracers: 1.5}", "record.tracers: must be a whole number"),
        ("record: {tracers: 401}", "record.tracers: 401 are more than the particles; the most is 400"),
        ("record: {tracers: 1e9}", "record.tracers: .* the most is 1048576"),
        ("record: {directions: false}\nrecord_directions: true", "record.directions: contradicts"),
        ("sweep: {record.average: [1, 2]}", "cannot be swept"),
        ("sweep: {model.tumble_duration: [1, -1]}", "must not be negative"),
    ],
)
def test_a_bad_record_is_refused_with_its_line(line, message, tmp_path):
    (tmp_path / "a.yaml").write_text(FILE.format(shape=[6, 8], model="", top=line))
    with pytest.raises(InputError, match=rf"a\.yaml:9: .*{message}"):
        Ensemble.from_yaml(tmp_path / "a.yaml")


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ({"shape": 9, "turn_rate": 1}, {}, "model.turn_rate: is for 2D lattices"),
        ({"shape": 3, "obstacles": "x == 1"}, {"initial": {"counts": [9, 1, 0]}}, "the blocked site x = 1"),
        ({"shape": [2**20] * 2, "obstacles": "x < 1"}, {}, "model.obstacles: .* would take too long"),
        ({"shape": [8193] * 2, "tumble_duration": 1, "particles": 9}, {}, None),
        (
            {"shape": [8193] * 2, "turn_rate": 1},
            {"record": {"tracers": 1}, "engine": {"cell": "whole"}},
            None,
        ),
        (
            {"shape": [8193] * 2, "tumble_duration": 1},
            {"record": {"tracers": 1}, "engine": {"cell": "whole"}},
            "record.tracers: cannot be followed",
        ),
        ({"shape": [16385, 4097], "tumble_duration": 1}, {"engine": {"cell": "whole"}}, None),
    ],
)
def test_what_the_engine_can_hold_and_what_it_cannot(model, keys, message):
    if message is None:
        assert Ensemble(model=PLAIN | model, times=1, **keys).shape == tuple(model["shape"])
    else:
        with pytest.raises(InputError, match=message):
            Ensemble(model=PLAIN | model, times=1, **keys)


def test_a_store_cannot_gain_the_resting_direction():
    def request(**models):
        return Ensemble(times=1, seed=1, record_directions=True, sweep={"model": models})

    with pytest.raises(InputError, match="needs the direction `resting`"):
        request(a=PLAIN, b=PLAIN | {"tumble_duration": 1}).extending(request(a=PLAIN))
