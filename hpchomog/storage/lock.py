"""One writer for each output file, also where the file system has no locks, or only local ones."""

import contextlib
import enum
import fcntl
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from hpchomog.errors import InputError

# Seconds.
BEAT = 1.0  # between signs of life
SILENCE = 30.0  # without one, after which a job on another node counts as dead
LINGERING = 2.0  # that the ranks of a job which was just killed may take to go
RETRY = 0.1
SIGNING = 0.2  # for two jobs that start together to both sign the file; the last to sign goes on
LONGEST_OWNER = 300  # bytes: a host name and a process number


class _Lock(enum.Enum):
    OURS = enum.auto()
    TAKEN = enum.auto()
    UNSUPPORTED = enum.auto()


@contextlib.contextmanager
def claim(path: Path) -> Iterator[None]:
    """Hold PATH.lock, which names its owner. Refuses a path that cannot be written or that a live job is writing."""
    lock_file = path.with_name(path.name + ".lock")
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"cannot write {path}: it is {'read-only' if path.is_file() else 'not a regular file'}")
    try:
        descriptor = _acquire(path, lock_file)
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
            lock_file.unlink()
        os.close(descriptor)


def _acquire(path: Path, lock_file: Path) -> int:
    me = f"{socket.gethostname()} {os.getpid()}"
    while True:
        with contextlib.ExitStack() as undo:
            descriptor = os.open(lock_file, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            undo.callback(os.close, descriptor)
            lock = _try_to_lock(descriptor)
            owner = os.pread(descriptor, LONGEST_OWNER, 0).decode(errors="replace")
            if lock is _Lock.TAKEN or (owner and _is_alive(lock_file, owner, lock)):
                raise InputError(
                    f"{path} is being written by a live job ({owner}); wait for it, or choose another --output"
                )
            if not lock_file.exists() or lock_file.stat().st_ino != os.fstat(descriptor).st_ino:
                continue  # its owner ended, and removed it, in the meantime
            os.ftruncate(descriptor, 0)
            os.pwrite(descriptor, me.encode(), 0)
            os.fsync(descriptor)
            if lock is _Lock.UNSUPPORTED:
                time.sleep(SIGNING)
            if lock_file.read_text(errors="replace") == me:
                undo.pop_all()
                return descriptor


def _try_to_lock(descriptor: int) -> _Lock:
    for _ in range(round(LINGERING / RETRY)):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(RETRY)
        except OSError:
            return _Lock.UNSUPPORTED
        else:
            return _Lock.OURS
    return _Lock.TAKEN


def _is_alive(lock_file: Path, owner: str, lock: _Lock) -> bool:
    host, _, pid = owner.rpartition(" ")
    if host == socket.gethostname() and pid.isdecimal() and (lock is _Lock.OURS or _has_ended(int(pid))):
        return False
    times = set()
    for _ in range(int(SILENCE / BEAT) + 1):  # two nodes' clocks may differ, so watch for a change instead
        try:
            with open(lock_file, "rb") as file:  # opening makes NFS fetch the time afresh
                times.add(os.fstat(file.fileno()).st_mtime_ns)
        except FileNotFoundError:
            return False
        if len(times) > 1:
            return True
        time.sleep(BEAT)
    return False


def _has_ended(pid: int) -> bool:
    try:
        os.getpgid(pid)
    except (ProcessLookupError, OverflowError):
        return True
    except PermissionError:
        pass
    return False
