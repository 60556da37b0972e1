"""Progress on standard error: a bar on a terminal, plain lines in a log, nothing for a short run."""

import contextlib
import shutil
import sys
import time

QUIET, BETWEEN_LINES = 2.0, 10.0  # seconds


class Progress:
    def __init__(self, enabled: bool) -> None:
        self.enabled, self.terminal, self.label = enabled, enabled and sys.stderr.isatty(), ""
        self._began = time.monotonic()
        self._due, self._drawn = self._began + QUIET, False

    def update(self, done: int, total: int) -> None:
        now = time.monotonic()
        if not self.enabled or now < self._due:
            return
        text = f"{done:,}/{total:,} realizations, {now - self._began:.0f} s{self.label and ', '}{self.label}"
        self._due, self._drawn = now + (0.1 if self.terminal else BETWEEN_LINES), self.terminal
        if self.terminal:
            line = f"[{'#' * (20 * done // total):<20}] {text}"
            self._write(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K")
        else:
            self._write(f"hpchomog: {text}\n")

    def close(self) -> None:
        if self._drawn:
            self._write("\r\x1b[K")

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError):  # a reader that has gone is no reason to lose the run
            print(text, end="", file=sys.stderr, flush=True)
