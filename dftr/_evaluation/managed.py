"""The objective for expensive functions: with workers, a checkpoint or a progress bar."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from copy import copy
from itertools import islice
from typing import Any

import numpy as np

from dftr._checks import flag
from dftr._core.execute import execute
from dftr._core.objective import Objective, as_complex, as_pair, as_scalar
from dftr._core.result import Outcome, Result, Stop
from dftr._core.run import Run
from dftr._evaluation.calls import COUNTERS, VALUES, Call, Entry
from dftr._evaluation.checkpoint import FORMAT, Checkpoint, Diverged
from dftr._evaluation.logfile import LogFile
from dftr._evaluation.progress import Bar
from dftr._evaluation.recheck import Changed, is_mended, require_unchanged
from dftr._evaluation.workers import evaluator
from dftr._types import Vector

OPTIONS = ("workers", "vectorized", "checkpoint", "recheck", "disp")


def requested(options: dict[str, Any]) -> dict[str, Any]:
    """Return those of `OPTIONS` that ask for more than the plain objective does."""
    for name in "vectorized", "recheck", "disp":
        flag(name, options.get(name, False))
    plain = {"workers": 1, "vectorized": False, "recheck": True, "disp": False}
    return {
        name: value
        for name, value in options.items()
        if name in OPTIONS and not (type(value) in (int, bool) and value == plain.get(name))
    }


def execute_managed(
    run: Run,
    method: Callable[[Run], Outcome],
    services: dict[str, Any],
    finish: Callable[[Result], Result] = lambda result: result,
) -> Result:
    """Do as `execute` does, for a `ManagedObjective` with the `requested` services.

    If the method leaves the path in the checkpoint, it is called again from the best point.
    """
    objective, random_state = run.objective, run.rng.bit_generator.state
    assert isinstance(objective, ManagedObjective)

    def resumed(run: Run) -> Outcome:
        objective.recheck(run.noise or 0.0)
        while True:
            # Begin exactly as the next resume will, so that it can follow the new path.
            objective.rewind()
            run.rewind(random_state)
            try:
                return method(run)
            except Diverged:
                assert objective.log
                objective.log.restart()

    with ExitStack() as cleanup:
        objective.open(cleanup, **services)
        return execute(run, resumed, finish)


class ManagedObjective(Objective):
    """Values are logged in the order they complete and applied in the order they were asked for.

    So a solver cannot tell this objective from the plain one.
    """

    log_format = FORMAT
    log: Checkpoint | None = None
    _lowest = math.inf  # of the values given to the method, which may have disowned it as noise

    def open(
        self,
        cleanup: ExitStack,
        workers: Any = 1,
        vectorized: Any = False,
        checkpoint: Any = None,
        recheck: Any = True,
        disp: Any = False,
    ) -> None:
        """Acquire what the options need, and leave its release to `cleanup`."""
        if checkpoint is not None:
            file = cleanup.enter_context(closing(LogFile(checkpoint)))
            self.log = Checkpoint(file, self.variables, self.log_format)
        self._evaluator, self._recheck = evaluator(self, workers, vectorized, cleanup), recheck
        self._bar = cleanup.enter_context(closing(Bar(self.maxfev))) if disp else None

    def recheck(self, noise: float) -> None:
        """Refuse a log of other functions, and forget its undefined values if they are mended."""
        if not (self.log and self._recheck):
            return
        try:
            require_unchanged(self.log.witnesses, self._repeat, noise)
        except Changed as change:
            advice = " If the functions are the same, pass recheck=False."
            raise self.log.refusal(str(change), advice) from None
        if is_mended(self.log.witnesses, self._repeat, noise):
            self.log.restart(forget_undefined=True)

    def rewind(self) -> None:
        """Forget this run, and go to the start of the log's last path."""
        if self.log:
            self.best_x = self.variables.start = self.variables.to_solver(self.log.start)
            self.best_f, self._penalty, self._paired = math.inf, math.nan, {}
            self._lowest = math.inf
            for counter in COUNTERS.values():
                setattr(self, counter, self.log.spent[counter])
        if self._bar:
            best = self._better_in_log()
            self._bar.show(self.nfev, best.value[0] if best else math.nan)

    def __call__(self, x: Vector) -> float:
        """Return f(x), or +inf where it is not finite."""
        return self.batch([x]).item()

    def batch(self, points: Iterable[Vector]) -> Vector:
        """Return f at points that do not depend on each other's values."""
        return np.array(self._in_chunks(self.kind, points))

    def complex_batch(self, points: Iterable[Vector]) -> Vector:
        """Return f at complex points that do not depend on each other's values."""
        return np.array(self._in_chunks("complex", points))

    def best_known(self) -> tuple[Vector, float]:
        """Return the best point and its value, even from a part of the log not yet replayed."""
        if logged := self._better_in_log():
            return self.variables.to_solver(logged.call.x), float(logged.value[0])
        return self.best()

    @property
    def kind(self) -> str:
        """The kind of call that a real point makes."""
        return "fun+jac" if self.jac is True else "fun"

    def columns(self, returned: Any, shape: tuple[int, ...]) -> list[Any]:
        """Split what a vectorized function returned into its part for each point."""
        values, gradients = as_pair(returned) if self.jac is True else (returned, None)
        values, size = np.asarray(values), shape[1]
        given = f"With vectorized=True, fun was given x of shape {shape} and must return"
        if values.shape not in ((size,), (1, size)):
            raise ValueError(f"{given} shape ({size},), but returned shape {values.shape}.")
        if self.jac is not True:
            return list(values.ravel())
        gradients = np.asarray(gradients)
        if gradients.shape != shape:
            raise ValueError(f"{given} gradients of that shape, but returned {gradients.shape}.")
        return list(zip(values.ravel(), gradients.T, strict=True))

    def checked(self, of: str, returned: Any) -> Vector:
        """Return what the function returned as the flat array that the log holds."""
        if of == "complex":
            return np.array([as_complex(returned)]).view(float)
        if of == "fun+jac":
            return np.hstack(self._pair(returned))
        return np.array([as_scalar(returned)])

    def _better_in_log(self) -> Entry | None:
        best = self.log and self.log.witnesses.best
        return best if best and best.value[0] < self._lowest else None

    def _repeat(self, call: Call) -> Vector | None:
        """Make a logged call again, outside the counts and the log."""
        if call.of not in VALUES:
            given = getattr(self, call.of) or (call.of == "hessp" and self.hess)
            if not callable(given):
                return None
            self._hess_point = self._hess_value = None
            return self._user_derivative(call.of, call.x.copy(), copy(call.v))
        values: list[Vector] = []
        self._evaluator.evaluate(
            [call.x.copy()], math.inf, lambda _, f: values.append(self.checked(self.kind, f))
        )
        if not values:
            raise self._out_of_time()
        return values[0]

    def _in_chunks(self, of: str, points: Iterable[Vector]) -> list[Any]:
        points, values = iter(points), []
        while chunk := list(islice(points, self._evaluator.chunk)):
            values += self._evaluate(of, chunk)
        return values

    def _evaluate(self, of: str, points: list[Vector]) -> list[Any]:
        known: dict[int, Vector] = {}
        new: list[tuple[int, int, Any]] = []
        # Workers may be on other machines, so their deadline is a time of day.
        deadline = time.time() + self.seconds_left() if self.nfev else math.inf
        for i, x in enumerate(points):
            call, number, value, counted = None, 0, None, False
            if self.log:
                call = self._describe(of, x)
                number, value, counted = self.log.next_call(call)
            if not counted and self.nfev + len(new) >= self.maxfev:
                break
            if value is None:
                new.append((i, number, call))
            else:
                known[i] = value
                if not counted:
                    self._count(of, value)
        affordable = len(known) + len(new)

        def done(j: int, returned: Any) -> None:
            i, number, call = new[j]
            known[i] = value = self.checked(of, returned)
            try:
                if self.log:
                    self.log.write(number, call, value)
            finally:
                self._count(of, value)

        try:
            if new:
                fresh = [self.variables.to_user(points[i]) for i, _, _ in new]
                self._evaluator.evaluate(fresh, deadline, done)
        except Stop:
            raise
        except BaseException:
            self.nfev += len(known) < affordable  # the call that did not return
            raise
        finally:
            values = [self._apply(of, points[i], known[i]) for i in sorted(known)]
        if len(known) < affordable:
            raise self._out_of_time()
        if affordable < len(points):
            raise self._out_of_evaluations()
        return values

    def _describe(self, of: str, x: Vector) -> Call:
        x = self.variables.to_user(x)
        return Call(of, x.real.copy(), x.imag.copy()) if of == "complex" else Call(of, x)

    def _count(self, of: str, value: Vector) -> None:
        self.nfev += 1
        if self._bar:
            self._bar.show(self.nfev, math.nan if of == "complex" else value[0])

    def _apply(self, of: str, x: Vector, value: Vector) -> Any:
        if of == "complex":
            return complex(*value)
        return self._accept(x, float(value[0]), value[1:] if of == "fun+jac" else None)

    def _accept(self, x: Vector, f: float, gradient: Vector | None = None) -> float:
        if -math.inf < f < self._lowest:
            self._lowest = f
        return super()._accept(x, f, gradient)

    def _derivative(self, name: str, x: Vector, v: Vector | None = None) -> Vector:
        if not self.log:
            return super()._derivative(name, x, v)
        direction = None if v is None else self.variables.direction_to_user(v)
        call = Call(name, self.variables.to_user(x), direction)
        number, value, counted = self.log.next_call(call)
        if value is None:
            value = super()._derivative(name, x, v)
            self.log.write(number, call, value)
        setattr(self, COUNTERS[name], getattr(self, COUNTERS[name]) - counted)
        return value
