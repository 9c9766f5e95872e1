"""What several test files use to watch a run."""

from scipy.optimize import rosen


class Recorder:
    """A function that keeps the points at which it is called, and what it returns."""

    def __init__(self, fun=rosen):
        self.fun, self.points, self.values = fun, [], []

    def __call__(self, x, *args):
        self.points.append(tuple(x))
        self.values.append(value := self.fun(x, *args))
        return value


def inside(fun, lower, upper):
    """Return fun, with an assertion that every call is within the bounds."""

    def checked(x, *args):
        assert (lower <= x).all()
        assert (x <= upper).all()
        return fun(x, *args)

    return checked


def summary(result):
    """Return all that two runs must share to count as the same run."""
    path = [(row["nfev"], row["fun"], row["x"].tolist()) for row in result.history]
    counts = result.nfev, result.njev, result.nhev, result.nhvp
    return result.x.tolist(), result.fun, result.status, counts, path
