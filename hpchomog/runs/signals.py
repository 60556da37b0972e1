"""Signals that ask a job to save and stop."""

import signal
import threading
from collections.abc import Callable
from types import FrameType

STOPPING = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
Handler = Callable[[int, FrameType | None], object] | int | None


def reclaim() -> None:
    """Some MPI libraries take SIGUSR1 for themselves as they start. Python still knows its own handler."""
    if callable(handler := signal.getsignal(signal.SIGUSR1)) and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGUSR1, handler)


class StopSignals:
    """Notes the first of these signals from its creation on, and calls `on_signal`, if there is one.

    With `until_exit`, the process ends after this run, and a further signal must not cost it its message or status.
    """

    def __init__(self, until_exit: bool = False) -> None:
        self.on_signal: Callable[[], None] | None = None
        self._until_exit = until_exit
        self._caught: signal.Signals | None = None
        self._earlier_handlers: dict[signal.Signals, Handler] = {}
        if threading.current_thread() is threading.main_thread():
            self._earlier_handlers = {number: signal.signal(number, self._note) for number in STOPPING}

    def caught(self) -> str:
        """The name of the signal that has come, if any."""
        return self._caught.name if self._caught else ""

    def release(self) -> None:
        """At the end of a run."""
        for number, handler in self._earlier_handlers.items():
            if self._until_exit and number != signal.SIGINT:
                handler = signal.SIG_IGN
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self._earlier_handlers.clear()

    def pass_on(self) -> None:
        """For a run with nothing to save: let signals act as usual, also one that has already come."""
        self._until_exit = False
        self.release()
        if self._caught:
            signal.raise_signal(self._caught)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if self._caught is None:
            self._caught = signal.Signals(number)
            if self.on_signal:
                self.on_signal()
        elif number == signal.SIGINT == self._caught:  # a second Ctrl-C means now
            raise KeyboardInterrupt
