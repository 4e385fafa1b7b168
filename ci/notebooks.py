"""Run every notebook, and check that a reader sees its figures. --save stores the new outputs."""

import sys
from pathlib import Path

import nbclient
import nbformat


def figures(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return sum("image/png" in output.get("data", ()) for output in outputs)


for path in sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb")):
    notebook = nbformat.read(path, 4)
    stored = figures(notebook)
    nbclient.execute(notebook, timeout=600, record_timing=False)
    print(f"{path.name}: {figures(notebook)} figures")
    if "--save" in sys.argv:
        nbformat.write(notebook, path)
    elif not 0 < stored == figures(notebook):
        sys.exit(f"{path.name} stores {stored} figures. Run: make notebooks NOTEBOOK_FLAGS=--save")
