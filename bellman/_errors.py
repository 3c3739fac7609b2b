"""The errors that callers catch."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._result import Cycle


class InputError(ValueError):
    """A graph, file or argument cannot be used. The message names the place and the cause."""


class VerificationError(AssertionError):
    """An answer failed its proof."""


class NegativeCycleError(ValueError):
    """Distances are unbounded below, because of the cycle in `.cycle`."""

    def __init__(self, message: str, cycle: Cycle) -> None:
        super().__init__(message)
        self.cycle = cycle

    def __reduce__(self) -> tuple[Any, ...]:
        # Worker processes send their errors home by pickle.
        return type(self), (str(self), self.cycle)
