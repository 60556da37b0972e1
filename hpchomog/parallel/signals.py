"""Signals that ask a job to save and stop."""

import signal
import threading
from collections.abc import Callable
from typing import Any

STOPPING = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class Watch:
    """Notes the first of these signals from its creation on, and calls `action`, if there is one.

    With `last`, the process ends after this run, and a further signal must not cost it its message or its status.
    """

    def __init__(self, last: bool = False) -> None:
        self._last = last
        self.caught: signal.Signals | None = None
        self.action: Callable[[], None] | None = None
        self._previous: dict[signal.Signals, Any] = {}
        self.install()

    def install(self) -> None:
        """May be called again: some MPI libraries take SIGUSR1 for themselves as they start."""
        if threading.current_thread() is threading.main_thread():
            for number in STOPPING:
                self._previous.setdefault(number, signal.signal(number, self._note))

    def _note(self, number: int, frame: Any) -> None:
        if self.caught is None:
            self.caught = signal.Signals(number)
            if self.action:
                self.action()
        elif number == signal.SIGINT == self.caught:
            raise KeyboardInterrupt

    def reason(self) -> str:
        return self.caught.name if self.caught else ""

    def release(self, deliver: bool = False) -> None:
        """Put back the earlier handlers; with `deliver`, pass on a signal that has come."""
        while self._previous:
            number, handler = self._previous.popitem()
            if self._last and not deliver and number != signal.SIGINT:
                handler = signal.SIG_IGN
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if deliver and self.caught:
            signal.raise_signal(self.caught)
