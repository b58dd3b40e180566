"""Let MkDocs show notebooks and mathematics, without any script from the network."""

import re
from collections.abc import Iterator
from typing import Any

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files


class Notebook(File):
    def is_documentation_page(self) -> bool:
        return True


def on_files(files: Files, config: Any) -> Files:
    places = config.docs_dir, config.site_dir, config.use_directory_urls
    return Files(
        Notebook(file.src_uri, *places) if file.src_uri.endswith(".ipynb") else file
        for file in files
    )


def _as_markdown(cell: Any) -> Iterator[str]:
    """A cell, and the outputs that were saved with it."""
    yield cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
    for output in cell.get("outputs", ()):
        shown = output.get("data", {})
        if picture := shown.get("image/png"):
            yield f'<img alt="The figure of this cell" src="data:image/png;base64,{picture}">'
        else:
            yield f"```text\n{(output.get('text') or shown['text/plain']).rstrip()}\n```"


def on_page_read_source(page: Any, config: Any) -> str | None:
    if not isinstance(page.file, Notebook):
        return None
    cells = nbformat.read(page.file.abs_src_path, 4).cells
    return "\n\n".join(part for cell in cells for part in _as_markdown(cell))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Browsers draw MathML themselves."""
    return re.sub(
        r"(?ms)^\$\$(.+?)\$\$",
        lambda formula: f"<div>{convert(formula[1], display='block')}</div>",
        markdown,
    )
