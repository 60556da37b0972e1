"""One writer for each output file, also where the file system has no locks, or only local ones."""

import contextlib
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from hpchomog.errors import InputError

BEAT = 1.0  # seconds between signs of life
SILENCE = 30.0  # seconds without one, after which a job on another node counts as dead


@contextlib.contextmanager
def claim(path: Path) -> Iterator[None]:
    """Hold PATH.lock, which names its owner. Refuses a path that cannot be written or that a live job is writing."""
    name = path.with_name(path.name + ".lock")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"cannot write {path}: it is {'read-only' if path.is_file() else 'not a regular file'}")
    try:
        descriptor = _acquire(path, name)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    done = threading.Event()

    def beat() -> None:
        while not done.wait(BEAT):
            with contextlib.suppress(OSError):
                os.utime(descriptor)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        done.set()
        heart.join()
        with contextlib.suppress(OSError):
            name.unlink()
        os.close(descriptor)


def _acquire(path: Path, name: Path) -> int:
    me = f"{socket.gethostname()} {os.getpid()}"
    while True:
        with contextlib.ExitStack() as undo:
            descriptor = os.open(name, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            undo.callback(os.close, descriptor)
            locked = _lock(descriptor)
            owner = os.pread(descriptor, 300, 0).decode(errors="replace")
            if locked is False or (owner and _alive(name, owner, locked)):
                raise InputError(
                    f"{path} is being written by a live job ({owner}); wait for it, or choose another --output"
                )
            if not name.exists() or name.stat().st_ino != os.fstat(descriptor).st_ino:
                continue  # its owner ended, and removed it, in the meantime
            os.ftruncate(descriptor, 0)
            os.pwrite(descriptor, me.encode(), 0)
            os.fsync(descriptor)
            if not locked:
                time.sleep(0.2)  # of two jobs that start together, the last to sign goes on
            if name.read_text(errors="replace") == me:
                undo.pop_all()
                return descriptor


def _lock(descriptor: int) -> bool | None:
    """Whether the lock was free; None if there are no locks."""
    for _ in range(20):  # the ranks of a job that was just killed may take a moment to go
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.1)
        except OSError:
            return None
        else:
            return True
    return False


def _alive(name: Path, owner: str, locked: bool | None) -> bool:
    host, _, pid = owner.rpartition(" ")
    if host == socket.gethostname() and pid.isdecimal() and (locked or _gone(int(pid))):
        return False
    seen = set()
    for _ in range(int(SILENCE / BEAT) + 1):  # two nodes' clocks may differ, so watch for a change instead
        try:
            with open(name, "rb") as file:  # opening makes NFS fetch the time afresh
                seen.add(os.fstat(file.fileno()).st_mtime_ns)
        except FileNotFoundError:
            return False
        if len(seen) > 1:
            return True
        time.sleep(BEAT)
    return False


def _gone(pid: int) -> bool:
    try:
        os.getpgid(pid)
    except (ProcessLookupError, OverflowError):
        return True
    except PermissionError:
        pass
    return False
