"""Run the peers on function values alone: ``python -m benchmarks.peers``.

Writes the evaluations that each run needed to peers.csv, and the lowest value that any peer
reached on each problem, with and without the box, to peers-best.csv.
"""

import argparse
import math
import pickle
import tempfile
import warnings
from pathlib import Path

import pandas as pd

from benchmarks.peer_solvers import SOLVERS
from benchmarks.record import save
from dftr.problems.problem import Problem
from dftr.study.blackbox import SETS, Trace, problem_set, score, trace
from dftr.study.variants import NOISY

FAST = ("NEWUOA", "BOBYQA", "L-BFGS-B", "BFGS", "SLSQP", "Nelder-Mead")
FAST_BOXED = ("BOBYQA", "L-BFGS-B", "SLSQP", "Nelder-Mead")

# Which peers run on which set and variant: all that is stored.
PLAN = {
    (set_name, variant): FAST_BOXED if variant == "boxed" else FAST
    for set_name in SETS
    for variant in ("smooth", "boxed", *NOISY)
}


def traces(
    set_name: str, variant: str, problem: Problem, folder: Path, best: float = -math.inf
) -> dict[str, Trace]:
    """Return each planned peer's run on a problem, making only those that the folder lacks."""
    found = {}
    for name in PLAN[set_name, variant]:
        path = folder / set_name / variant / name / f"{problem.name}.pickle"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(trace(SOLVERS[name], problem, variant, best)))
        found[name] = pickle.loads(path.read_bytes())
    return found


def study(set_name: str, problem: Problem, folder: Path) -> tuple[dict[str, float], list[dict]]:
    """Return a problem's lowest values, and a row for each run on it."""
    # The runs without noise go to the end of the budget, since they define the lowest values.
    runs = {variant: traces(set_name, variant, problem, folder) for variant in ("smooth", "boxed")}
    best = {
        variant: min(f for record in found.values() for f in record.lowest.values())
        for variant, found in runs.items()
    }
    runs |= {v: traces(set_name, v, problem, folder, best["smooth"]) for v in NOISY}
    rows = [
        {"set": set_name, "variant": variant, "solver": name, "problem": problem.name}
        | {"n": problem.n, "outside": record.outside, "error": record.error}
        | {
            f"{row['tau']:.0e}": row["evaluations"]
            for row in score(record, problem, variant, best.get(variant, best["smooth"]))
        }
        for variant, found in runs.items()
        for name, record in found.items()
    ]
    return best, rows


def main() -> None:
    """Run the plan and store its two tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder that keeps each run, to resume from")
    keep = parser.parse_args().keep
    warnings.simplefilter("ignore")  # The peers warn whenever a trial point overflows.
    lowest, rows = [], []
    with tempfile.TemporaryDirectory() as temporary:
        for set_name in SETS:
            for problem in problem_set(set_name):
                best, new_rows = study(set_name, problem, keep or Path(temporary))
                lowest.append({"set": set_name, "problem": problem.name, **best})
                rows += new_rows
    runs = pd.DataFrame(rows).sort_values(["set", "variant", "solver"])
    runs = runs.astype(dict.fromkeys(runs.select_dtypes(float), "Int64"))
    for name, table in {"peers": runs, "peers-best": pd.DataFrame(lowest)}.items():
        save(table, name, "python -m benchmarks.peers", ["nlopt", "Py-BOBYQA", "casadi"])


if __name__ == "__main__":
    main()
