"""Keeping a second job from an output, since each would overwrite the other's results.

Not every shared file system has `flock`, and some have it within each node alone. So a
job also rewrites its lock file as it goes, and a file that stands still is of a job
that has died. No clocks are compared, since those of two nodes may differ.
"""

import itertools
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ddhalo._errors import InputError, warn
from ddhalo._files import require_writable
from ddhalo._types import PathArg

_BEAT = 1.0  # seconds between a job's signs of life
#: In seconds. It outlasts a busy file server. A job that was only stalled for longer
#: finds that it has lost the lock, and ends without writing.
_PATIENCE = 15.0
_WIDTH = 400  # every entry is as long, so a reader never finds the file empty


def _flock(descriptor: int) -> bool:
    """Whether the system has locked it. BlockingIOError means that another job has."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except (ImportError, OSError):
        return False
    return True


def _read(path: Path) -> bytes:
    """Opening it anew gets past the caches of a network file system."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


class _Lock:
    def __init__(self, path: Path) -> None:
        self._path, self._done = path, threading.Event()
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def acquire(self) -> None:
        is_locked = _flock(self._descriptor)
        place = f"{socket.gethostname()} {'flock' if is_locked else 'none'} ".encode()
        self._owner = place + secrets.token_hex(8).encode()
        entry = _read(self._path)
        # On one node, flock has already shown that the last owner is gone.
        if entry and not (is_locked and entry.startswith(place)):
            for _ in range(round(_PATIENCE / _BEAT)):
                time.sleep(_BEAT)
                if _read(self._path) != entry:
                    raise BlockingIOError
        self._write(0)
        if not self.is_held():  # another job has come or gone in this very moment
            raise BlockingIOError
        self._heart.start()

    def _write(self, count: int) -> None:
        os.lseek(self._descriptor, 0, os.SEEK_SET)
        os.write(self._descriptor, (b"%s %d" % (self._owner, count)).ljust(_WIDTH))
        with suppress(OSError):  # other nodes must see it now
            os.fsync(self._descriptor)

    def _beat(self) -> None:
        for count in itertools.count(1):
            if self._done.wait(_BEAT) or not self.is_held():
                return
            with suppress(OSError):
                self._write(count)

    def is_held(self) -> bool:
        try:
            return _read(self._path).startswith(self._owner)
        except OSError:  # a file server that is away has not given it to another
            return True

    def release(self) -> None:
        self._done.set()
        if self._heart.ident is not None:
            self._heart.join()
            if self.is_held():
                with suppress(OSError):
                    self._path.unlink()
        with suppress(OSError):
            os.close(self._descriptor)


@contextmanager
def claimed(output: PathArg | None) -> Iterator[Callable[[], bool]]:
    """Hold `output`, and give a function that tells whether it is still held."""
    with ExitStack() as stack:
        held: list[_Lock] = []
        try:
            if output is not None:
                target = require_writable(output)
                lock = _Lock(target.with_name(f".{target.name}.lock"))
                stack.callback(lock.release)
                lock.acquire()
                held.append(lock)
        except BlockingIOError:
            raise InputError(
                f"{output}: another job is writing it. Give each a file, and merge them"
            ) from None
        except OSError:
            warn(f"{output}: it cannot be locked, so see that no other job writes it")
        yield lambda: all(lock.is_held() for lock in held)
