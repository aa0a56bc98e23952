"""The examples in the pages on the model and the ensemble file do what the pages say."""

import re
from pathlib import Path

import numpy as np

from rtdask import Ensemble

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_ensemble_file(tmp_path):
    first, sweep = blocks("ensemble-file.md", "yaml")
    (printed_law,) = blocks("model.md", "yaml")
    file = tmp_path / "ensemble.yaml"
    file.write_text(first + sweep)
    assert [axis.dimension for axis in Ensemble.from_yaml(file).sweep] == [
        "tumble_rate",
        "interaction",
        "n_max",
    ]
    file.write_text(re.sub("interaction: .*", printed_law.replace("\n", "\n  "), first))
    np.testing.assert_allclose(Ensemble.from_yaml(file).model.interaction.speed([9.5, 10]), [0.05, 0.1])


def test_the_model_in_python():
    (code,) = blocks("model.md", "python")
    names = {}
    exec(code, names)
    assert names["model"].interaction.speed([0, 25, 80]).tolist() == [1, 0.5, 0.02]
