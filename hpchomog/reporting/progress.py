"""Progress on standard error: a bar on a terminal, plain lines in a log, and nothing for a short run."""

import shutil
import sys
import time

from hpchomog import log

# Seconds.
QUIET = 2.0
BETWEEN_BARS = 0.1
BETWEEN_LINES = 10.0
BAR_WIDTH = 20
CLEAR_TO_END = "\x1b[K"


class Progress:
    def __init__(self, enabled: bool) -> None:
        self.label = ""
        self._enabled = enabled
        self._on_terminal = enabled and sys.stderr.isatty()
        self._began = time.monotonic()
        self._due = self._began + QUIET
        self._bar_shown = False

    def update(self, done: int, total: int) -> None:
        self.show(done / total, f"{done:,}/{total:,} realizations")

    def show(self, share: float, text: str) -> None:
        now = time.monotonic()
        if not self._enabled or now < self._due:
            return
        text += f", {now - self._began:.0f} s"
        if self.label:
            text += f", {self.label}"
        if self._on_terminal:
            bar = "#" * int(BAR_WIDTH * share)
            line = f"[{bar:<{BAR_WIDTH}}] {text}"[: shutil.get_terminal_size().columns - 1]
            log.write(f"\r{line}{CLEAR_TO_END}")
            self._bar_shown = True
            self._due = now + BETWEEN_BARS
        else:
            log.say(text)
            self._due = now + BETWEEN_LINES

    def close(self) -> None:
        if self._bar_shown:
            log.write(f"\r{CLEAR_TO_END}")
