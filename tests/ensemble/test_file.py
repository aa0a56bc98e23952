import codecs
import contextlib
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdask import Ensemble, InputError

CLEAN = """\
# Température: 20 °C
model:
  shape: [200, 200]
  particles: 240000
  hop_rate: 10
  tumble_rate: 0.5
  interaction: {kind: exclusion, n_max: 10}
times: [250, 500, 1000]
record_directions: true
seed: 1
"""
KEYS = {
    "model": {
        "shape": [200, 200],
        "particles": 240000,
        "hop_rate": 10,
        "tumble_rate": 0.5,
        "interaction": {"kind": "exclusion", "n_max": 10},
    },
    "times": [250, 500, 1000],
    "record_directions": True,
    "seed": 1,
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content):
        (tmp_path / "ensemble.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return Ensemble.from_yaml("ensemble.yaml")

    return read


def edit(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows code page": CLEAN.replace("°C", "… €").encode("cp1252"),
    "Shift JIS": CLEAN.replace("Température: 20 °C", "温度の表").encode("shift_jis"),
    "Latin-1 taken for UTF-8": CLEAN.replace("°C", "\x85\x93 C"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "end-of-file character": CLEAN + "\x1a",
    "no-break spaces": CLEAN.replace("  ", "\xa0\xa0").replace(": ", ":\xa0"),
    "tabs that do not indent": edit("hop_rate: 10", "hop_rate:\t10\t# fast\n\t"),
    "document marks": f"---\n{CLEAN}...\n---\n",
    "Markdown fence": f"```yaml\n{CLEAN}```\n",
    "exponent": edit("240000", "2.4e5"),
    "underscore": edit("240000", "240_000"),
    "quoted numbers": edit("240000", '"240000"').replace("0.5", "' .5'").replace("500,", '"500",'),
    "leading zero": edit("hop_rate: 10", "hop_rate: 010"),
    "density": edit("particles: 240000", "mean_density: 6.0"),
    "capitals": edit("exclusion", "Exclusion").replace("true", "Yes"),
    "times out of order": edit("[250, 500, 1000]", "[1e3, 250, 500.0, 250]"),
    "no spaces in a list": edit("[250, 500, 1000]", "[250,500,1000]"),
    "empty sections": CLEAN + "sweep:\ncluster:\nengine:\noutput:\n",
    "alias and merge": edit("hop_rate: 10", "hop_rate: &ten 10").replace("n_max: 10", "<<: {n_max: *ten}"),
    "JSON": json.dumps(KEYS, separators=(",", ":")),
    "JSON with tabs": json.dumps(KEYS | {"split": None}, indent="\t"),
    "JSON with a comment": "// a note\n" + json.dumps(KEYS, indent=2),
}


@pytest.mark.parametrize("name", SAME)
def test_files_as_people_save_them(read, tmp_path, name):
    found, clean = read(SAME[name]), Ensemble(**KEYS, output=tmp_path / "ensemble.zarr")
    assert found == clean
    assert json.dumps(found.recipe()) == json.dumps(clean.recipe())


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
REFUSED = [
    (
        edit("240000", "500000"),
        "4: model.particles: 500000 do not fit on 200 x 200 sites of 10; the most is 400000",
    ),
    (edit("hop_rate", "hop_rat"), "5: model.hop_rat: unknown key; did you mean `hop_rate`?"),
    (edit("hop_rate", "hop_rat").replace("\n", "\r\n").encode("utf-16"), "5: model.hop_rat: unknown key"),
    (edit("seed", "replica"), "10: replica: unknown key; did you mean `replicas`?"),
    (edit("seed", "boundary"), "10: boundary: unknown key; did you mean `model.boundary`?"),
    (edit("  hop_rate: 10\n", ""), "2: model.hop_rate: is missing"),
    (edit("times: [250, 500, 1000]\n", ""), "2: times: is missing"),
    (edit("hop_rate: 10", "boundary:\n  hop_rate: 10"), "5: model.boundary: has no value"),
    (edit("[250, 500, 1000]", "\n  - 1\n  - -2"), "10: times[1]: must not be negative"),
    (edit("0.5", ".nan"), "6: model.tumble_rate: must be finite"),
    (edit("0.5", "true"), "6: model.tumble_rate: must be a number, not true"),
    (edit("0.5", "0,5"), "6: model.tumble_rate: '0,5' is ambiguous; write decimals with a point"),
    (edit("240000", "240,000"), "4: model.particles: '240,000' is ambiguous"),
    (edit("240000", "240.000"), "4: model.particles: '240.000' is ambiguous"),
    (edit("n_max: 10", "n_max: 10,5"), "7: model.interaction.n_max: the comma before '5' is ambiguous"),
    (edit("[250, 500, 1000]", "[0,5, 1, 2]"), "8: times: '0,5' is ambiguous"),
    (edit("[250, 500, 1000]", "[1,000]"), "8: times: '1,000' is ambiguous"),
    (
        edit("n_max: 10", "n_max: 10, speed: max(1, n)"),
        "7: model.interaction.speed: 'n)' after it has no value",
    ),
    (edit("n_max: 10", "n_max:10"), "7: model.interaction: 'n_max:10' needs a space after its colon"),
    (CLEAN + "seed: 2\n", "11: seed: is given twice, here and on line 10"),
    (edit("  hop_rate", "\thop_rate"), "5: is indented with a tab"),
    (edit("  hop_rate", "   hop_rate"), "5: is not valid YAML"),
    (edit("1000]", "1000"), "8: is not valid YAML"),
    ((CLEAN + "output: é.zarr").encode("cp1252"), "11: output: has a character that cannot be read"),
    (edit("seed: 1", "seed: !!python/name:os.getpid"), "10: seed: the tag"),
    (edit("seed: 1", "seed: &loop [*loop]"), "10: seed[0]: the alias 'loop' has no finished"),
    (CLEAN + "---\n" + CLEAN, "13: a second document"),
    (CLEAN + "sweep:\n  model.hop_rate:\n    - 1\n    - -1\n", "14: sweep.model.hop_rate[1]: is -1"),
    (CLEAN + "sweep: {model.interaction.n_max: [10, 5]}", "4: model.particles: 240000 do not fit"),
    ("- 1\n- 2\n", "1: must hold keys"),
    ("# nothing\n", " is empty"),
    ("#" * (2**20 + 1), " is over 1048576 bytes"),
    ("a: " + "[" * 500_000, "1: nests over 32 levels"),
    (BOMB, "18: aliases expand the file to over 1000000 values"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_refusal_names_the_file_the_line_and_the_key(read, content, message):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert str(refusal.value).startswith(f"ensemble.yaml:{message}")
    assert "\n" not in str(refusal.value)


def test_a_huge_file_is_refused_without_reading_it(tmp_path):
    with (tmp_path / "huge.yaml").open("wb") as file:
        file.truncate(2**28)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="is over"):
            Ensemble.from_yaml(tmp_path / "huge.yaml")
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_no_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match=r"missing\.yaml: there is no such file; `rtdask init`"):
        Ensemble.from_yaml(tmp_path / "missing.yaml")
    with pytest.raises(InputError, match="is a folder"):
        Ensemble.from_yaml(tmp_path)


def test_paths_are_relative_to_the_file(tmp_path, monkeypatch):
    folder = tmp_path / "study"
    folder.mkdir()
    monkeypatch.chdir(tmp_path)
    for name, value in {"slow": 1, "fast": 2}.items():
        np.save(folder / f"{name}.npy", np.full((200, 200), value))
    (folder / "run.v2.yml").write_text(
        edit("0.5", "{file: fast.npy}")
        + "sweep: {model.hop_rate.file: [slow.npy, fast.npy]}\n"
        + "cluster: {address: 'tls://127.0.0.1:8786', tls: {ca: ca.pem, cert: c.pem, key: ../k}}",
        "utf-8",
    )
    ensemble = Ensemble.from_yaml("study/run.v2.yml")
    assert ensemble.output == str(folder / "run.v2.zarr")
    assert ensemble.cluster["tls"] == {
        "ca": str(folder / "ca.pem"),
        "cert": str(folder / "c.pem"),
        "key": str(tmp_path / "k"),
    }
    assert ensemble.sweep[0].labels == ("slow.npy", "fast.npy")
    assert [ensemble.point((index,)).model.hop_rate.maximum[0] for index in range(2)] == [1, 2]
    assert ensemble.model.tumble_rate.maximum[0] == 2
    assert ensemble.replace(initial="random") == ensemble


def test_text_is_not_changed_by_guessing_its_type(read, tmp_path):
    ensemble = read(
        edit("seed: 1", "seed: 9007199254740993")
        + "output: 1.10\n"
        + "sweep: {model.hop_rate: {no: 1, 0.10: 2, 2024-01-01: 3, 1e3: 4}}\n"
        + "cluster: {kind: slurm, options: {cores: 8, walltime: 01:30:00, account: 0123, nanny: false}}"
    )
    assert (ensemble.seed, ensemble.output) == (2**53 + 1, str(tmp_path / "1.10"))
    assert ensemble.sweep[0].labels == ("no", "0.10", "2024-01-01", "1e3")
    assert ensemble.cluster["options"] == {
        "cores": 8,
        "walltime": "01:30:00",
        "account": "0123",
        "nanny": False,
    }


@pytest.mark.parametrize(
    "line",
    [
        "output: 's3://me:hunter2@bucket/a.zarr",
        "output: ['s3://me:hunter2@bucket/a.zarr']",
        "output: ://me:hunter2@bucket",
        "output: {s3://me:hunter2@bucket/a.zarr}",
        "s3://me:hunter2@bucket/a.zarr: 1",
        "split: https://127.0.0.1/a.zarr?token=hunter2",
        "cluster: tls://me:hunter2@127.0.0.1",
        "initial: {counts: {file: 's3://me:hunter2@bucket/a.npy'}}",
    ],
)
def test_a_refusal_does_not_echo_credentials(read, line):
    with pytest.raises(InputError) as refusal:
        read(CLEAN + line)
    assert "hunter2" not in str(refusal.value)


PIECES = [
    *"[]{}:,-&*!|>'\"#%?\\\n\t .e0159x",
    "<<: ",
    "&a ",
    "*a",
    "\n  ",
    "---\n",
    ": ",
    "null",
    "\\U",
    "\0",
]


@given(
    st.binary(max_size=60)
    | st.builds(
        lambda start, length, pieces: (CLEAN[:start] + "".join(pieces) + CLEAN[start + length :]).encode(),
        st.integers(0, len(CLEAN)),
        st.integers(0, 8),
        st.lists(st.sampled_from(PIECES), max_size=5),
    )
)
@settings(max_examples=600)
def test_any_file_gives_an_ensemble_or_a_clean_refusal(read, content):
    with contextlib.suppress(InputError):
        ensemble = read(content)
        assert (
            Ensemble.from_recipe(json.loads(json.dumps(ensemble.recipe())), ensemble.arrays).model
            == ensemble.model
        )
