"""Run jobs in processes of their own, so that a crash or a hang costs one job."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from loky import BrokenProcessPool, ProcessPoolExecutor, cpu_count

_ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")
} | {"VECLIB_MAXIMUM_THREADS": "1"}


def run_isolated(
    jobs: Sequence[Callable[[], Any]], workers: int | None, timeout: float | None
) -> Iterator[tuple[int, str, Any]]:
    """Yield (index, "returned", value) or (index, how it failed, exception) as the jobs end.

    A pool of several processes fails all its pending jobs when one process dies. So each process
    here is a pool of one, holds one job at a time, and is replaced if it dies or overruns.
    """
    waiting = deque(range(len(jobs)))
    running: dict[Future, tuple[Any, int | None, float]] = {}  # its pool, job and deadline

    def start_process() -> None:
        pool = ProcessPoolExecutor(1, env=_ONE_THREAD)
        running[pool.submit(_import_the_package)] = pool, None, math.inf

    try:
        for _ in range(min(workers or cpu_count(), len(jobs))):
            start_process()
        while running:
            wait(running, timeout=0.1, return_when=FIRST_COMPLETED)
            for future, (pool, index, deadline) in list(running.items()):
                if not future.done() and time.monotonic() < deadline:
                    continue
                outcome, value = _how_it_ended(future, timeout)
                if index is not None:
                    yield index, outcome, value
                elif outcome != "returned":
                    raise RuntimeError("A worker process could not start") from value
                del running[future]
                if waiting and outcome in ("returned", "error"):
                    index, deadline = waiting.popleft(), time.monotonic() + (timeout or math.inf)
                    running[pool.submit(jobs[index])] = pool, index, deadline
                else:
                    pool.shutdown(kill_workers=True)
                    if waiting:
                        start_process()
    finally:
        for pool, _, _ in running.values():
            pool.shutdown(kill_workers=True)


def _import_the_package() -> None:
    """Spend the start-up before any job's clock runs."""
    import dftr.study.trial  # noqa: F401


def _how_it_ended(future: Future, timeout: float | None) -> tuple[str, Any]:
    if not future.done():
        return "timeout", TimeoutError(f"no answer after {timeout} s")
    error = future.exception()
    if error is None:
        return "returned", future.result()
    return "crashed" if isinstance(error, BrokenProcessPool) else "error", error
