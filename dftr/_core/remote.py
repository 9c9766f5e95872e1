"""The code that runs in a worker. It imports nothing from dftr, so that workers start quickly."""

import copy
import copyreg
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

TOO_LATE = "dftr: not started, because the time is up"


def attempt(task: tuple[Any, ...], deadline: float, x: np.ndarray) -> Any:
    """Call the function, unless the point has waited in a queue until the deadline."""
    fun, args, float_errors = task
    if time.time() >= deadline:
        return TOO_LATE
    with np.errstate(**float_errors):
        value = fun(x, *args)
    return value if isinstance(value, float) else copy.deepcopy(value)


def start_process(pickled_task: bytes, parent: int, threads: list[dict[str, Any]]) -> None:
    """Prepare a process of dftr's own pool. The task is sent once, however large its data."""
    vars(sys)["dftr_task"] = pickled_task, threads
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the parent's to handle

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()


def attempt_in_process(deadline: float, x: np.ndarray) -> Any:
    """Do `attempt` with the task that `start_process` stored."""
    task, threads = vars(sys)["dftr_task"]
    if isinstance(task, bytes):  # unpacked here, so that a failure reaches the caller
        from threadpoolctl import threadpool_limits

        task = pickle.loads(task)
        threadpool_limits(threads)  # the rounding of a long sum depends on its threads
        vars(sys)["dftr_task"] = task, threads
    try:
        return attempt(task, deadline, x)
    except Exception as error:
        try:
            copy.copy(error)
        except TypeError:  # pickle cannot call this constructor, and would break the pool
            copyreg.pickle(type(error), _without_constructor)
        raise


def _without_constructor(error: Exception) -> tuple[Callable[..., Any], Any, Any]:
    return (lambda cls, *args: cls.__new__(cls, *args)), (type(error), *error.args), vars(error)
