"""Run the methods side by side on set B.1: ``python -m benchmarks.methods`` (under a minute).

Writes methods.csv, with a row for each run. A method is listed under what it is meant to be given.
"""

import pandas as pd

import dftr
from benchmarks.record import save
from dftr.problems import cutest_set
from dftr.study import blackbox, run_benchmark

FROM_VALUES = ["dftr", "interpolation", "bfgs", "sr1-cg", "sr1-exact", "simplex", "pattern-search"]
GIVEN = {
    "gradient": (
        ["jac"],
        [
            *("dftr", "bfgs", "dfp", "sr1", "sr1-cg", "sr1-exact", "lsr1-cg", "lsr1-exact"),
            *("fletcher-reeves", "steepest-descent"),
        ],
    ),
    "products": (
        ["jac", "hessp"],
        ["dftr", "trust-cg", "newton-cg", "hessian-recovery", "newton-recovery", "cauchy"],
    ),
    "Hessian": (
        ["jac", "hess"],
        [
            *("dftr", "trust-exact", "dogleg", "double-dogleg", "regularized-dogleg"),
            *("newton", "modified-newton"),
        ],
    ),
}


def from_values(method: str) -> pd.DataFrame:
    """Return the evaluations that a method needs for τ = 1e-5, within 100(n + 1)."""
    runs = blackbox.run(
        lambda fun, x0, bounds, budget: dftr.minimize(fun, x0, method=method, gtol=1e-12),
        "very-small",
    ).query("tau == 1e-5")
    return runs.assign(given="values", method=method, solved=runs["evaluations"].notna()).rename(
        columns={"evaluations": "nfev"}
    )


def main() -> None:
    """Run every group and store the table."""
    tables = [from_values(method) for method in FROM_VALUES]
    for given, (derivatives, methods) in GIVEN.items():
        runs = run_benchmark(
            methods, cutest_set("very-small"), derivatives=derivatives, maxiter=1000, workers=1
        )
        tables.append(runs.assign(given=given))
    columns = ["given", "method", "problem", "n", "solved", "nfev", "njev", "nhev", "nhvp"]
    table = pd.concat(tables)[columns].astype(dict.fromkeys(columns[5:], "Int64"))
    save(table, "methods", "python -m benchmarks.methods", ["casadi"])


if __name__ == "__main__":
    main()
