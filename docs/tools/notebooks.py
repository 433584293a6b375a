"""Run the manual's notebooks, and keep what they show.

python docs/tools/notebooks.py [NOTEBOOK ...]
"""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from blocks import DOCS
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = sorted((DOCS / "notebooks").glob("*.ipynb"))


def executed(path: Path, folder: Path) -> nbformat.NotebookNode:
    """The notebook after a run in `folder`. An error in any cell is raised."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)
    client.execute(cwd=str(folder))
    return notebook


def _smaller(encoded: str) -> str:
    with Image.open(io.BytesIO(base64.b64decode(encoded))) as drawn:
        drawn.convert("RGB").quantize(64).save(image := io.BytesIO(), "png", optimize=True)
    return base64.b64encode(image.getvalue()).decode()


def refresh(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        notebook = executed(path, Path(folder))
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = _smaller(output.data["image/png"])
    nbformat.write(notebook, path)


def main(names: list[str]) -> None:
    if data := os.environ.get("FIRMSIM_DATA"):
        os.environ["FIRMSIM_DATA"] = str(Path(data).resolve())  # the kernel runs in another folder
    for path in [Path(name) for name in names] or NOTEBOOKS:
        print(path.name)
        refresh(path)


if __name__ == "__main__":
    main(sys.argv[1:])
