"""Ctrl-C and SIGTERM, put off until a run's state is whole."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from cfddem.ranks import Ranks


class StopRequests:
    """A second signal stops a run alone at once.

    Ranks pay it no heed: at a job's time limit each gets one from the scheduler and another from
    mpiexec. And a rank that left at any moment could leave the others waiting for it.
    """

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._was_signalled = ranks, False

    def is_requested(self) -> bool:
        """Of any rank."""
        return self._ranks.any(self._was_signalled)

    @contextmanager
    def put_off(self) -> Iterator[None]:
        in_main_thread = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
        before = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _note(self, _number: int, _frame: object) -> None:
        if self._was_signalled and self._ranks.is_alone:
            raise KeyboardInterrupt
        self._was_signalled = True
