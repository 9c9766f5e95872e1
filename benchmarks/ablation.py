"""Switch off the default method's rules one at a time: ``python -m benchmarks.ablation``.

Writes ablation.csv, with a row for each rule of rules.toml. Name rules to print only their
rows. No run comes from the suite's test half. Each rule's runs were chosen with its results in
view, so the figures favour the rules.

`cost` is the geometric mean of the evaluations without the rule over those with it, and `error` is
the standard error of its logarithm. On a set of the suite, evaluations are counted up to the
accuracy `tau`, and a run that misses it is charged twice its budget. A family's runs stop by
themselves. `solved` counts the `runs` that are right, `claimed` those that also report success, and
`false` the successes that are wrong. A test is one run, which is solved if the test passes.
"""

import math
import multiprocessing
import subprocess
import sys
import warnings
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dftr
from benchmarks.record import save
from benchmarks.suite.problems import Problem, problems
from benchmarks.suite.scoring import watch
from benchmarks.suite_dftr import solver
from benchmarks.switches import RULES, Rule, edited
from benchmarks.traps import FAMILIES

DRAWS = 3  # Of the start and the noise, for each problem of the suite.
BUDGET = 100  # In units of n + 1.
MAXFEV = 4000  # For a family's run.
COUNTS = ["solved", "claimed", "false"]
Row = tuple[Any, int, bool, bool, bool]  # The problem or seed, the calls, and the COUNTS.


@cache
def drawn(set_name: str) -> list[Problem]:
    """Return each draw of each problem whose start is defined and is not a solution already."""
    draws = [replace(p, draw=draw) for p in problems(set_name) for draw in range(DRAWS)]
    return [p for p in draws if p.best + 1e-6 * abs(f := p.fun(p.x0)) < f < math.inf]


def suite_run(problem: Problem, tau: float) -> Row:
    """Run a problem of the suite until it reaches the accuracy."""
    budget = BUDGET * (problem.n + 1)
    target = problem.best + tau * (problem.fun(problem.x0) - problem.best)
    seen = watch(solver, problem, budget, target)
    if seen.error:
        raise RuntimeError(f"{problem.name} raised {seen.error}")
    call = next((call for call, value in seen.lowest.items() if value <= target), None)
    return problem.name, call or 2 * budget, call is not None, False, False


def family_run(name: str, seed: int) -> Row:
    """Run one member of a family until the method stops."""
    with warnings.catch_warnings(action="ignore"):
        case = FAMILIES[name.rstrip("*")](np.random.default_rng(seed))
        options = {"maxfev": MAXFEV, "interpolate": name[-1] != "*"} | (case.options or {})
        result = dftr.minimize(case.fun, case.x0, bounds=case.bounds, **options)
        right = bool(case.right(result.x, result.fun))
    return seed, result.nfev, right, right and result.success, result.success and not right


def passes(test: str, edit: tuple[str, ...]) -> bool:
    """Return whether a test passes under an edit, in a process of its own."""
    tests = Path(__file__).parent.parent / "tests" / "methods"
    (file,) = (path for path in tests.rglob("*.py") if f"def {test}(" in path.read_text("utf-8"))
    script = (
        "import contextlib, pytest; from benchmarks.switches import edited\n"
        f"with edited(*{edit}) if {edit} else contextlib.nullcontext():\n"
        f"    raise SystemExit(pytest.main(['-x', {f'{file}::{test}'!r}]))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    if "passed" not in run.stdout and "failed" not in run.stdout:
        raise RuntimeError(run.stdout + run.stderr)
    return run.returncode == 0


@cache
def runs(name: str, seeds: int, edit: tuple[str, ...] = ()) -> pd.DataFrame:
    """Return the method's runs, by problem or seed."""
    set_name, _, tau = name.partition(" ")
    with edited(*edit) if edit else nullcontext():
        if name.startswith("test_"):
            rows = [(name, 1, passes(name, edit), False, False)]
        elif tau:
            rows = [suite_run(problem, float(tau)) for problem in drawn(set_name)]
        else:
            rows = [family_run(name, seed) for seed in range(seeds)]
    return pd.DataFrame(rows, columns=["problem", "calls", *COUNTS]).set_index("problem")


def ablate(rule: Rule) -> dict[str, Any]:
    """Compare the runs without a rule with those of the whole method."""
    whole, without = runs(rule.runs, rule.seeds), runs(rule.runs, rule.seeds, rule[:3])
    logs = np.log(without["calls"] / whole["calls"]).groupby(level=0).mean()
    set_name, _, tau = rule.runs.partition(" ")
    row = {"set": set_name, "tau": float(tau or "nan"), "cost": round(math.exp(logs.mean()), 4)}
    row |= {"error": round(logs.sem(), 4), "runs": len(whole)}
    for count in COUNTS:
        row |= {count: whole[count].sum(), f"{count}_without": without[count].sum()}
    return row


def main() -> None:
    """Store a row for each rule, or print those of the rules that are named."""
    names = sys.argv[1:] or list(RULES)
    with multiprocessing.Pool() as pool:
        rows = pool.map(ablate, [RULES[name] for name in names], chunksize=1)
    table = pd.DataFrame(rows, index=pd.Index(names, name="rule")).reset_index()
    if sys.argv[1:]:
        print(table.to_string(index=False))
    else:
        save(table, "ablation", "python -m benchmarks.ablation", ["casadi"])


if __name__ == "__main__":
    main()
