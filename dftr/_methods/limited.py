"""Named methods."""

from collections.abc import Callable

from dftr._core.result import Outcome

METHODS: dict[str, Callable[..., Outcome]] = {}
