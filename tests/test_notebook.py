import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[1] / "analysis" / "coarsening.ipynb"


def test_the_notebook_is_kept_without_outputs():
    assert not any(cell.get("outputs") for cell in nbformat.read(NOTEBOOK, 4).cells)


def test_the_notebook_goes_from_a_client_to_the_collapse(tmp_path):
    notebook = nbformat.read(NOTEBOOK, 4)
    NotebookClient(notebook, timeout=500, resources={"metadata": {"path": tmp_path}}).execute()

    def shown(ending, kind):
        (cell,) = (c for c in notebook.cells if c.cell_type == "code" and c.source.endswith(ending))
        return "".join(str(output.get("data", output).get(kind, "")) for output in cell.outputs)

    assert "exclusion" in shown("\nensemble", "text/html")
    assert "<progress" in shown("\nrun", "text/html") and "complete" in shown("\nrun", "text/html")
    for plot in ("field(ds)", "histogram(ds)", "local_exponent(fit)", "plots.collapse(scaling)"):
        assert "docs_json" in shown(plot, "text/html")
    printed = "".join(output.get("text", "") for cell in notebook.cells for output in cell.get("outputs", []))
    assert not re.search(r"Warning:|WARNING:(param|bokeh)", printed)
    # The run is seeded. Over seeds the exponents scatter by about 0.02 around 0.3.
    for lead in ("coarsening", "best exponent"):
        exponent, error = map(float, re.search(rf"{lead}: (\S+) ± ([\d.]+)", printed).groups())
        assert 0.22 < exponent < 0.4 and 0 < error < 0.06
