"""Draw docs/figures from the example configs, and run the tutorial: `python docs/redraw.py`."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

DOCS = Path(__file__).parent.absolute()
CONFIGS = DOCS.parent / "configs"
ANALYSES = ("sensitivity", "plan")


def sweep(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "sweep", *map(str, arguments)], check=True)


def figures(folder: Path) -> None:
    """Keep those that a page shows."""
    studies = [path for path in CONFIGS.rglob("*.toml") if "[[figures]]" in path.read_text("utf-8")]
    sweep("run", *studies, "-o", folder)
    for name in ANALYSES:
        sweep(name, CONFIGS / f"{name}.toml", "-o", folder / f"{name}.png")
    pages = "".join(
        page.read_text("utf-8") for page in [*DOCS.glob("*.md"), DOCS.parent / "README.md"]
    )
    for path in folder.glob("*.png"):
        if f"figures/{path.name}" in pages:
            shutil.copy(path, DOCS / "figures")


def tutorial(folder: Path) -> None:
    notebook = nbformat.read(DOCS / "tutorial.ipynb", 4)
    nbclient.execute(notebook, cwd=str(folder), record_timing=False)
    nbformat.write(notebook, DOCS / "tutorial.ipynb")


if __name__ == "__main__":
    for draw in figures, tutorial:
        with tempfile.TemporaryDirectory() as scratch:
            draw(Path(scratch))
