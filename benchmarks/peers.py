"""Run the peers on function values alone: ``python -m benchmarks.peers``.

Writes the evaluations that each run needed to peers.csv, and the lowest value reached on
each problem, with and without the box, to peers-best.csv.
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

# The peers whose runs without noise go to the end of the budget, and so define the lowest values.
# Py-BOBYQA takes too long for that: like dftr, it is stopped when it meets the finest accuracy.
REFEREES = ("NEWUOA", "BOBYQA", "COBYQA", "L-BFGS-B", "BFGS", "SLSQP", "Nelder-Mead")
WITHOUT_BOUNDS = ("NEWUOA", "BFGS")

# Every peer runs on every set and variant that it can take, except for these slow runs.
LEFT_OUT = {(name, "boxed"): ("Py-BOBYQA (noise)",) for name in ("more-wild", "very-small")}


def kept_trace(folder: Path, name: str, problem: Problem, variant: str, best: float) -> Trace:
    """Return a peer's run from the folder, making it first if it is not there."""
    path = folder / variant / name / f"{problem.name}.pickle"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(trace(SOLVERS[name], problem, variant, best)))
    return pickle.loads(path.read_bytes())


def study(set_name: str, problem: Problem, folder: Path) -> tuple[dict[str, float], list[dict]]:
    """Return a problem's lowest values, and a row for each run on it."""
    lowest, rows = {}, []
    for variant in ("smooth", "boxed", *NOISY):
        skip = LEFT_OUT.get((set_name, variant), ()) + WITHOUT_BOUNDS * (variant == "boxed")
        names = [name for name in SOLVERS if name not in skip]
        if variant not in NOISY:
            lowest[variant] = min(
                min(kept_trace(folder, name, problem, variant, -math.inf).lowest.values())
                for name in names
                if name in REFEREES
            )
        best = lowest.get(variant, lowest["smooth"])
        for name in names:
            record = kept_trace(folder, name, problem, variant, best)
            scores = score(record, problem, variant, best)
            rows.append(
                {"set": set_name, "variant": variant, "solver": name, "problem": problem.name}
                | {"n": problem.n, "outside": record.outside, "error": record.error}
                | {f"{row['tau']:.0e}": row["evaluations"] for row in scores}
            )
    return lowest, rows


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
                best, new_rows = study(set_name, problem, Path(keep or temporary, set_name))
                lowest.append({"set": set_name, "problem": problem.name, **best})
                rows += new_rows
    runs = pd.DataFrame(rows).sort_values(["set", "variant", "solver"])
    runs = runs.astype(dict.fromkeys(runs.select_dtypes(float), "Int64"))
    for name, table in {"peers": runs, "peers-best": pd.DataFrame(lowest)}.items():
        save(table, name, "python -m benchmarks.peers", ["nlopt", "Py-BOBYQA", "casadi"])


if __name__ == "__main__":
    main()
