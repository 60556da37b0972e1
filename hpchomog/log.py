"""Messages on standard error. One that cannot be written, as to a full disk or a closed pipe, never ends a run."""

import contextlib
import os
import sys


def write(text: str) -> None:
    stream = sys.stderr
    if stream is None:
        return
    with contextlib.suppress(OSError, ValueError):
        if (original := sys.__stderr__) and original is stream:
            # Text left in Python's buffer would fail again at exit, and change the status to 120.
            os.write(original.fileno(), text.encode(original.encoding, "backslashreplace"))
        else:
            print(text, end="", file=stream, flush=True)


def say(message: str) -> None:
    write(f"hpchomog: {message}\n")


def warn(message: str) -> None:
    say(f"warning: {message}")
