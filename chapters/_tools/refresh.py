"""Rerun notebooks and store their outputs, with nothing in them that depends on the machine."""

import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def refresh(path: Path) -> None:
    """Execute one notebook in place."""
    notebook, start = nbformat.read(path, as_version=4), time.monotonic()
    NotebookClient(
        notebook,
        kernel_name="python3",
        timeout=1800,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    ).execute()
    notebook.metadata = nbformat.from_dict(METADATA)
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                raise SystemExit(f"{path.name}, cell {index}, wrote to stderr:\n{output.text}")
    nbformat.write(notebook, path)
    print(f"{path.name}: {time.monotonic() - start:.0f} s")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name))
