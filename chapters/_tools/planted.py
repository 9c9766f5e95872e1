"""Show that the stored outputs guard the methods: plant a bug, and watch nbval fail.

Each bug goes into a temporary copy of the repository. Its chapter must pass there without the bug,
and fail with it in a cell that is not a listing of the source.
"""

import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import nbformat
from notebooks import ROOT, kernel_environment, read


class Bug(NamedTuple):
    """One small edit to a file of the package, and the chapter that should notice."""

    what: str
    file: str
    right: str
    wrong: str
    chapter: str


BUGS = [
    Bug(
        "SR1: the update is 1% too small",
        "models/updates.py",
        "np.outer(residual, residual) / denominator",
        "0.99 * np.outer(residual, residual) / denominator",
        "sr1",
    ),
    Bug(
        "CG: Steihaug's new direction has the wrong sign on the old one",
        "steps/steihaug.py",
        "d = -r + rr / previous * d",
        "d = -r - rr / previous * d",
        "sr1",
    ),
    Bug(
        "dogleg: the second leg points along the Newton step, not at its end",
        "steps/paths.py",
        "to_boundary(corner, end - corner, radius)",
        "to_boundary(corner, end, radius)",
        "dogleg",
    ),
    Bug(
        "recovery: entries off the diagonal weigh 1.4, not the root of 2",
        "models/hessian_recovery.py",
        "np.where(i == j, 1.0, np.sqrt(2))",
        "np.where(i == j, 1.0, 1.4)",
        "hessian-recovery",
    ),
]


def planted(bug: Bug) -> str:
    """Return the source of the file with the bug in it."""
    source = (ROOT / "dftr" / bug.file).read_text(encoding="utf-8")
    if source.count(bug.right) != 1:
        raise SystemExit(f"dftr/{bug.file} must hold {bug.right!r} exactly once.")
    return source.replace(bug.right, bug.wrong)


def first_failure(chapter: str, bug: Bug | None = None) -> str | None:
    """Run nbval on a chapter in a copy, and return the first cell that fails, if any does."""
    with TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in "dftr", "data":
            shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
        if bug:
            (copy / "dftr" / bug.file).write_text(planted(bug), encoding="utf-8")
        notebook = read(ROOT / "chapters" / f"{chapter}.ipynb")
        for cell in notebook.cells:
            if "show_source(" in cell.source:  # it would show the edit, and prove nothing
                cell.metadata.setdefault("tags", []).append("nbval-ignore-output")
        nbformat.write(notebook, copy / "chapter.ipynb")
        nbval = [sys.executable, "-m", "pytest", "-qx", "-rf", "--nbval", "--nbval-current-env"]
        run = subprocess.run(
            nbval, cwd=copy, env=kernel_environment(copy), capture_output=True, text=True
        )
    failed = re.search(r"^FAILED chapter.ipynb::Cell (\d+)", run.stdout, re.MULTILINE)
    if run.returncode and not failed:
        raise SystemExit(f"nbval did not run on {chapter}:\n{run.stdout}{run.stderr}")
    return failed and f"code cell {failed[1]}"


def main() -> bool:
    """Report on every bug, and return whether all were caught."""
    chapters = list(dict.fromkeys(bug.chapter for bug in BUGS))
    with ThreadPoolExecutor(2) as pool:
        for chapter, cell in zip(chapters, pool.map(first_failure, chapters), strict=True):
            if cell:
                raise SystemExit(f"{chapter} fails in {cell} with no bug. Run 'make refresh'.")
            print(f"no bug\n    {chapter} passes", flush=True)
        cells = list(pool.map(first_failure, [bug.chapter for bug in BUGS], BUGS))
    for bug, cell in zip(BUGS, cells, strict=True):
        print(f"{bug.what}\n    {bug.chapter}", f"fails in {cell}" if cell else "MISSES IT")
    return all(cells)


if __name__ == "__main__":
    sys.exit(not main())
