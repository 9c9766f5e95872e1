"""The processes behind ``workers=k``.

loky starts them, so that lambdas and notebook functions work. Each has a pipe and one point at a
time. An executor would cost more per point, and would queue points that cannot be withdrawn.
"""

import os
import pickle
import time
from collections.abc import Callable
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
from loky.backend import get_context
from loky.backend.utils import kill_process_tree
from threadpoolctl import threadpool_info

from dftr._core import remote
from dftr._types import Vector

cloudpickle.register_pickle_by_value(remote)


class Pool:
    """Processes that evaluate one function."""

    def __init__(self) -> None:
        self._processes: dict[Any, Any] = {}
        self._busy: dict[Any, int] = {}

    def start(self, size: int, pickled_task: bytes) -> None:
        """Start the processes. The task is sent once to each, however large its data."""
        context, threads = get_context("loky"), threadpool_info()
        for _ in range(size):
            ours, theirs = context.Pipe()
            args = theirs, pickled_task, os.getpid(), threads
            process = context.Process(target=remote.serve, args=args)
            with theirs:
                process.start()
            self._processes[ours] = process

    def evaluate(
        self, points: list[Vector], deadline: float, done: Callable[[int, Any], None]
    ) -> None:
        """Hand out the points. After a failure, only the calls under way are awaited."""
        waiting, idle = list(enumerate(points))[::-1], list(self._processes)
        busy = self._busy
        errors: dict[int, BaseException] = {}
        while True:
            while waiting and idle and not errors and time.time() < deadline:
                busy[pipe := idle.pop()], x = waiting.pop()
                self._through(pipe, pipe.send, (deadline, x))
            if not busy:
                break
            ready: list[Any] = wait(busy)
            for pipe in ready:
                i = busy.pop(pipe)
                idle.append(pipe)
                try:
                    value, error = pickle.loads(self._through(pipe, pipe.recv_bytes))
                    if error is not None:
                        errors[i] = error
                    elif not remote.too_late(value):
                        done(i, value)
                except Exception as error:
                    errors[i] = error
        if errors:
            raise errors[min(errors)]

    def close(self) -> None:
        """Let the processes flush their files and exit, or kill them if a batch was abandoned."""
        for pipe in self._processes:
            pipe.close()
        for process in self._processes.values():
            process.join(0 if self._busy else 5)
            if process.is_alive():
                kill_process_tree(process)

    def _through(self, pipe: Any, transfer: Callable[..., Any], *message: Any) -> Any:
        try:
            return transfer(*message)
        except (EOFError, OSError):
            self._processes[pipe].join(1)
            raise RuntimeError(
                f"A worker process died with exit code {self._processes[pipe].exitcode}: fun may "
                "have crashed it or run out of memory."
            ) from None
