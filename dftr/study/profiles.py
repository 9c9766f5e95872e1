"""Performance profiles (Dolan and Moré) and data profiles (Moré and Wild) of a table of runs."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd


def performance_profile(
    results: pd.DataFrame,
    cost: str = "nfev",
    *,
    method: str = "method",
    problem: str | Sequence[str] | None = None,
    solved: str | None = None,
    seed: str | None = None,
) -> pd.DataFrame:
    """Return the share of problems each method solves within a factor of the lowest cost.

    A run fails if it is marked unsolved, if its cost is NaN or infinite, or if its row is
    missing. Problems that nobody solves stay in the denominator. Ties count for everyone tied,
    at cost zero too; a positive cost against a zero counts only at the ratio infinity.

    Parameters
    ----------
    results : DataFrame
        One row per run, such as `run_benchmark` returns. The other arguments name its columns.
    cost, method : str
        What the run cost, and which method made it.
    problem : str or list of str, optional
        What identifies the problem. The default is "problem", with "n" if there is one.
    solved : str, optional
        True or false. The default is "solved", if there is such a column.
    seed : str, optional
        Makes one profile per seed. A row without a seed stands for every seed, so a
        deterministic method need run only once.

    Returns
    -------
    DataFrame
        A column per method, or per (method, seed), and a row per ratio at which some curve steps.
        ``.loc[1]`` is the share of wins, ``.asof(2)`` the share within a factor 2, and
        ``.loc[np.inf]`` the share solved.
    """
    costs = _cost_table(results, cost, method, problem, solved, seed)
    best = costs.T.groupby(level=seed).transform("min").T if seed else costs.min(axis=1)
    ratios = costs.div(best, axis=0).mask(costs == 0, 1.0)
    return _share_at_most(ratios, 1.0, "ratio")


def data_profile(
    results: pd.DataFrame,
    cost: str = "nfev",
    *,
    n: str = "n",
    method: str = "method",
    problem: str | Sequence[str] | None = None,
    solved: str | None = None,
    seed: str | None = None,
) -> pd.DataFrame:
    """Return the share of problems each method solves within a budget of simplex gradients.

    One simplex gradient is n + 1 evaluations. Failures count as in `performance_profile`.

    Parameters
    ----------
    results : DataFrame
        One row per run. The other arguments name its columns.
    cost : str
        The evaluations that the run needed to pass your test of convergence.
    n : str
        The number of variables.
    method, problem, solved, seed
        As in `performance_profile`.

    Returns
    -------
    DataFrame
        A column per method, or per (method, seed), and a row per budget at which some curve
        steps, from 0 to infinity. ``.asof(10)`` is the share solved in 10 simplex gradients.
    """
    sizes = _numbers(results, n)
    if not (np.isfinite(sizes) & (sizes >= 1)).all():
        raise ValueError(f"Column {n!r} must give the number of variables in every row")
    budgets = results.assign(**{cost: _numbers(results, cost) / (sizes + 1)})
    costs = _cost_table(budgets, cost, method, problem, solved, seed, n)
    return _share_at_most(costs, 0.0, "budget")


def plot_profile(
    profile: pd.DataFrame, ax: Any = None, *, upto: float | None = None, legend: bool = True
) -> Any:
    """Draw a profile as steps, in the axes' own cycle of colours and line styles.

    With seeds, the line is the median over the seeds and a band runs from the least to the most.

    Parameters
    ----------
    profile : DataFrame
        From `performance_profile`, which gets a base-2 logarithmic axis, or from `data_profile`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is the current axes.
    upto : float, optional
        The largest ratio or budget shown. The default is a little past the last step.
    legend : bool
        Whether to name the curves.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if profile.index.name not in ("ratio", "budget"):
        raise ValueError("plot_profile takes what performance_profile or data_profile returns")
    ratios = profile.index.name == "ratio"
    steps = profile.index[np.isfinite(profile.index)]
    if upto is None:
        upto = max(steps[-1] ** 1.05, 2.0) if ratios else max(1.05 * steps[-1], 1.0)
    if not steps[0] < upto < np.inf:
        raise ValueError(f"upto must be finite and greater than {steps[0]:g}, not {upto}")
    shown = profile.reindex([*steps[steps < upto], upto], method="ffill")

    ax = plt.gca() if ax is None else ax
    methods, lines = shown.columns.unique(level=0), []
    for name in methods:
        shares = shown[name].to_numpy().reshape(len(shown), -1)
        label = str(name).replace("$", r"\$")  # a name is text, never a formula
        lines += ax.step(shown.index, np.median(shares, axis=1), where="post", label=label)
        if shares.shape[1] > 1:
            band = {"color": lines[-1].get_color(), "alpha": 0.18, "linewidth": 0}
            ax.fill_between(shown.index, shares.min(1), shares.max(1), step="post", **band)
    if ratios:
        ax.set_xscale("log", base=2)
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlabel("cost as a multiple of the lowest" if ratios else "evaluations / (n + 1)")
    ax.set(xlim=(steps[0], upto), ylim=(-0.02, 1.02), ylabel="share of problems solved")
    if legend:
        # Filled in afterwards, since Matplotlib may drop a label that starts with an underscore.
        texts = ax.legend(lines, ["name"] * len(lines), loc="lower right").get_texts()
        for text, name in zip(texts, methods, strict=True):
            text.set(text=str(name), parse_math=False, usetex=False)
    return ax


def _column(results: pd.DataFrame, name: str) -> pd.Series:
    if name not in results.columns:
        raise ValueError(f"The results have no column {name!r}, only {list(results.columns)}")
    return results[name]


def _numbers(results: pd.DataFrame, name: str) -> np.ndarray:
    column = _column(results, name)
    try:
        values = pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Column {name!r} must hold numbers: {error}") from error
    if (values < 0).any():
        raise ValueError(f"Column {name!r} must not be negative, but holds {np.nanmin(values):g}")
    return values


def _cost_table(
    results: pd.DataFrame,
    cost: str,
    method: str,
    problem: str | Sequence[str] | None,
    solved: str | None,
    seed: str | None,
    n: str = "n",
) -> pd.DataFrame:
    """Return a row per problem and a column per method (and seed), with NaN for each failure."""
    if len(results) == 0:
        raise ValueError("The results have no rows")
    if problem is None:
        problem = ["problem", n] if n in results.columns else "problem"
    keys = [problem] if isinstance(problem, str) else list(problem)
    for key in (*keys, method):
        if _column(results, key).isna().any():
            raise ValueError(f"Column {key!r} has missing values")
    values = _numbers(results, cost)
    succeeded = np.isfinite(values)
    if solved is not None or "solved" in results.columns:
        flags = _column(results, solved or "solved")
        if not set(flags.dropna()) <= {True, False}:
            raise ValueError(f"Column {flags.name!r} must hold True or False")
        succeeded &= flags.astype("boolean").to_numpy(dtype=bool, na_value=False)

    problems = results.groupby(keys, observed=True).ngroup().to_numpy()
    runs = pd.Series(np.where(succeeded, values, np.nan), index=problems)
    seeds = _column(results, seed).dropna().unique() if seed else []
    table = {}
    for name in results[method].unique():
        for one_seed in seeds if len(seeds) else [0]:
            chosen = results[method] == name
            if seed:
                chosen &= results[seed].isna() | (results[seed] == one_seed)
            column = runs[chosen.to_numpy()]
            if column.empty:
                raise ValueError(f"{name!r} has no runs with seed {one_seed}")
            if column.index.has_duplicates:
                twice = results[keys][chosen][column.index.duplicated()].to_dict("records")[0]
                hint = "" if seed else " If the rows are repeated runs, name their `seed` column."
                raise ValueError(f"{name!r} has more than one row for {twice}.{hint}")
            table[(name, one_seed) if seed else name] = column
    return pd.DataFrame(table).rename_axis(columns=[method, seed] if seed else method)


def _share_at_most(table: pd.DataFrame, first: float, name: str) -> pd.DataFrame:
    """Return each column's distribution function, which NaN never adds to."""
    values = table.to_numpy()
    steps = np.unique([first, *values[np.isfinite(values)], np.inf])
    counts = [np.searchsorted(np.sort(column), steps, side="right") for column in values.T]
    return pd.DataFrame(
        np.transpose(counts) / len(table), pd.Index(steps, name=name), table.columns
    )
