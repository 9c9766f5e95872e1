"""The long replays of Alwasela's appendix: ``python -m benchmarks.alwasela``, in four minutes."""

from itertools import islice

import pandas as pd

from benchmarks.record import save
from dftr.study import last_bit_changes, published, published_value
from dftr.study.replays.alwasela import APPENDIX, AS_PRINTED, PROBLEMS, finish, passes

COMMAND = "python -m benchmarks.alwasela"
SOURCE = "alwasela-2023"
CG_FAULTS = {"CG sign", "CG boundary", "CG tolerance"}


def starts(problem: str, size: int) -> list:
    """Return the published start, then its last-bit changes."""
    x0 = PROBLEMS[problem][1]
    return [x0, *last_bit_changes(x0, size - 1)]


def stopping_rules() -> dict[str, set[tuple[float, int]]]:
    """Return, for each problem, every tolerance and cap that a table can be read to mean."""
    listing = published_value(SOURCE, "Settings of the appendix", "tolerance", "value")
    rules: dict[str, set[tuple[float, int]]] = {problem: set() for problem in PROBLEMS}
    for table, rows in published(SOURCE, "Settings of the runs").groupby("row"):
        given = rows.set_index("column")["value"]
        tolerances = {listing, *given.filter(like="tolerance").astype(float)}
        cap = int(given["cap"])
        caps = {cap, max(cap, int(published_value(SOURCE, table, "k", "CG")))}
        rules[given["problem"]] |= {(tolerance, cap) for tolerance in tolerances for cap in caps}
    return rules


def long_runs() -> pd.DataFrame:
    """Run the CG driver from twelve starts, and the iterative driver with its misprint."""
    rows = []
    for problem, rules in stopping_rules().items():
        longest = max(cap for _, cap in rules)
        for solver, size in ("CG", 12), ("iterative", 1):
            for member, x0 in enumerate(starts(problem, size)):
                # A stopping rule does not change the path, so one run serves them all.
                run = passes(PROBLEMS[problem][0], x0, solver, AS_PRINTED)
                path = list(islice(run, longest + 1))
                for tolerance, cap in sorted(rules):
                    end = finish(path, tolerance, cap)
                    x = " ".join(f"{value:.6f}" for value in end.x)
                    rows.append((problem, solver, tolerance, cap, member, end.k, x))
    return pd.DataFrame(rows, columns=["problem", "solver", "tolerance", "cap", "member", "k", "x"])


def switches() -> pd.DataFrame:
    """Count the passes with each departure switched off, and with each switched on alone."""
    variants = {("off", "none"): APPENDIX, ("on", "none"): frozenset()}
    variants["off", "all three of CG"] = APPENDIX - CG_FAULTS
    for name in sorted(APPENDIX):
        variants["off", name], variants["on", name] = APPENDIX - {name}, frozenset([name])
    cap = int(published_value(SOURCE, "Settings of the runs", "Section 5.4, table 1", "cap"))
    tolerances = {
        "valley from (2, 2, 0)": published_value(
            SOURCE, "Settings of the runs", "Section 5.4, table 1", "caption's tolerance"
        ),
        "quartic, n = 10": published_value(
            SOURCE, "Settings of the runs", "Section 5.4, table 6", "tolerance"
        ),
    }
    rows = []
    for problem, tolerance in tolerances.items():
        for (switch, name), on in variants.items():
            for solver in "CG", "iterative":
                for member, x0 in enumerate(starts(problem, 7)):
                    end = finish(passes(PROBLEMS[problem][0], x0, solver, on), tolerance, cap)
                    rows.append((problem, tolerance, cap, switch, name, solver, member, end.k))
    columns = ["problem", "tolerance", "cap", "switch", "departure", "solver", "member", "k"]
    return pd.DataFrame(rows, columns=columns)


if __name__ == "__main__":
    save(switches(), "alwasela-switches", COMMAND)
    save(long_runs(), "alwasela-long-runs", COMMAND)
