"""Compile a match's kernels on all cores.

numba compiles on one thread of a process. So other processes fill the cache, from the end of the
list, while this one compiles what it needs from the start. They are plain interpreters that import
no script, and whatever goes wrong with them, this process compiles the kernel itself.
"""

import atexit
import contextlib
import gc
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from pkgutil import resolve_name

import numba

from ._cache import is_worth_compiling
from ._listing import listed, signatures

_MOST_PROCESSES = 5  # each takes 300 MB, and with more the longest kernel decides
_PATIENCE = 120  # seconds to wait for a kernel that another process is compiling


class _Crew:
    """The other processes of this one, and the kernels that nobody has taken yet."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._started = False
        self._taken: dict[str, threading.Event | None] = {}  # None if by this process
        self._processes: list[subprocess.Popen[str]] = []

    def start(self, processes: int) -> None:
        with self._lock:
            if self._started or processes < 1 or not _can_start_interpreters():
                return
            self._started = True
        threading.Thread(target=self._lead, args=(processes,), daemon=True).start()

    def take(self, name: str) -> bool:
        """Keep a kernel for this process, or if another has it, wait for that and say so."""
        with self._lock:
            done = self._taken.setdefault(name, None)
        return done is not None and done.wait(_PATIENCE)

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
            process.wait()

    def _lead(self, processes: int) -> None:
        with contextlib.suppress(Exception):
            missing = [name for name in listed() if _is_missing(name)]
            if len(missing) < 2:
                return
            with _machine_lock(resolve_name(missing[-1]).stats.cache_path):
                count = min(processes, _MOST_PROCESSES, len(missing))
                feeders = [
                    threading.Thread(target=self._feed, args=(missing,), daemon=True)
                    for _ in range(count)
                ]
                for feeder in feeders:
                    feeder.start()
                for feeder in feeders:
                    feeder.join()

    def _next(self, missing: list[str], done: threading.Event) -> str | None:
        with self._lock:
            name = next((name for name in reversed(missing) if name not in self._taken), None)
            if name:
                self._taken[name] = done
            return name

    def _feed(self, missing: list[str]) -> None:
        with contextlib.suppress(OSError, RuntimeError, ValueError), _interpreter() as process:
            self._processes.append(process)
            assert process.stdin and process.stdout
            done = threading.Event()
            try:
                # An empty line says that it is ready for the next, and tells it to end.
                while process.stdout.readline():
                    done.set()
                    name = self._next(missing, done := threading.Event())
                    print(name or "", file=process.stdin, flush=True)
            finally:
                done.set()


def compile_ahead() -> None:
    """Start to compile in other processes whatever a match needs and the cache lacks."""
    _crew.start(max(_cores() - 1, 1))


def await_others(name: str) -> bool:
    """On a miss in the cache: whether another process has meanwhile compiled that kernel."""
    was_compiled = _crew.take(name)
    if name in listed():
        _crew.start(_cores() - 1)
    return was_compiled


def serve() -> None:
    """The other processes' loop."""
    gc.disable()
    while name := input("\n"):
        _crew.take(name)
        with contextlib.suppress(Exception):
            for signature in signatures(name):
                resolve_name(name).compile(signature)


def _cores() -> int:
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def _is_missing(name: str) -> bool:
    with contextlib.suppress(AttributeError, ImportError):
        return any(is_worth_compiling(resolve_name(name), each) for each in signatures(name))
    return False


def _can_start_interpreters() -> bool:
    """In an application that embeds Python, the executable is that application."""
    return Path(sys.executable or "").name.lower().startswith("python")


def _interpreter() -> "subprocess.Popen[str]":
    settings = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,  # type: ignore[attr-defined]
        "NUMBA_NUM_THREADS": "1",  # so that it starts no others
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | settings,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


@contextlib.contextmanager
def _machine_lock(folder: str) -> Iterator[None]:
    """Raises OSError if another crew is at work, so that many workers do not each start one."""
    with Path(folder, "compiling.lock").open("w") as file:
        if sys.platform != "win32":
            import fcntl

            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


_crew = _Crew()
atexit.register(_crew.stop)
if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads to wait for
    os.register_at_fork(after_in_child=lambda: _Crew.__init__(_crew))
