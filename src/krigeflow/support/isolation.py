"""Run a user's code in a process of its own, so that a crash or a hang costs one call."""

import atexit
import faulthandler
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from krigeflow.problems import InputError
from krigeflow.support.user_code import WATCHER, Use

# The system libraries of macOS do not survive a fork.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
TIMEOUT = 3600.0
_STACK = "stack.txt"


class Failure(InputError):
    """A call that gave no answer. ``details`` say where it was, for the log."""

    def __init__(self, message: str, details: str = "") -> None:
        super().__init__(message)
        self.details = details


class Worker:
    """A process that starts at the first call, and again after each one that ends it.

    ``seconds`` is the processor time of its answered calls.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._process: Any = None

    def call(self, what: str, task: Callable[[], Any], timeout: float) -> Any:
        """What the ``task`` returns. Any other end is a ``Failure`` of ``what``."""
        if self._process is None:
            self._start()
        try:
            self._pipe.send((Path.cwd(), task))
            returned, failure, seconds = self._answer(time.monotonic() + timeout)
        except TimeoutError:
            os.kill(self._process.pid, signal.SIGABRT)  # It then writes its stack.
            self._process.join(2)
            raise Failure(f"{what} {_too_slow(timeout)}", self._stop()) from None
        except (EOFError, OSError):
            self._process.join(2)
            raise Failure(f"{what} {_ending(self._process.exitcode)}", self._stop()) from None
        except BaseException:
            self._stop()  # Or its answer would be taken for that of the next call.
            raise
        self.seconds += seconds
        if failure:
            raise Failure(*failure)
        return returned

    def _answer(self, deadline: float) -> Any:
        while (left := deadline - time.monotonic()) > 0:
            if self._pipe.poll(min(left, 1)):
                if not isinstance(message := self._pipe.recv(), Use):
                    return message
                WATCHER.report(message)
            elif not self._process.is_alive():
                raise EOFError  # Its own children hold the pipe open.
        raise TimeoutError

    def _start(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="krigeflow-", ignore_cleanup_errors=True)
        context: Any = multiprocessing.get_context(START_METHOD)
        self._pipe, other_end = context.Pipe()
        arguments = other_end, self._scratch.name
        self._process = context.Process(target=_serve, args=arguments, daemon=True)
        self._process.start()
        other_end.close()
        # Before the exit waits for any pipe to close, of which a fork holds a copy.
        atexit.register(self._stop)

    def _stop(self) -> str:
        """Ends the process and those that it started, and gives its last stack."""
        with suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process = None
        atexit.unregister(self._stop)
        with self._scratch as folder, suppress(OSError):
            stack = Path(folder, _STACK).read_text(encoding="utf-8", errors="replace")
            return stack.partition("Extension modules")[0]
        return ""


@contextmanager
def time_limit(what: str, timeout: float) -> Iterator[None]:
    """Stop our own code with a ``Failure``. Only the main thread can be given an alarm."""

    def stop(*_: object) -> None:
        raise Failure(f"{what} {_too_slow(timeout)}")

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, timeout)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def _too_slow(timeout: float) -> str:
    return f"was stopped after {timeout:g} seconds. Raise 'timeout_seconds' if it needs longer."


def _ending(status: int | None) -> str:
    if status == -signal.SIGKILL:
        return "was killed, most likely for want of memory."
    if status is not None and status < 0:
        return f"crashed: {signal.strsignal(-status)}."
    return f"ended its process, with the status {status}."


def processor_time() -> float:
    """In seconds, with that of any programs that this process has run."""
    used = os.times()
    return time.process_time() + used.children_user + used.children_system


def _serve(pipe: Connection, scratch: str) -> None:
    os.setpgrp()
    signal.signal(signal.SIGTERM, _end_group)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    multiprocessing.current_process().daemon = False  # So that it may start processes itself.
    with suppress(OSError):
        # Where memory runs out, Linux then kills this process and not the job.
        Path("/proc/self/oom_score_adj").write_text("1000", encoding="ascii")
    tempfile.tempdir = os.environ["TMPDIR"] = scratch
    faulthandler.enable(os.open(Path(scratch, _STACK), os.O_WRONLY | os.O_CREAT), all_threads=False)
    WATCHER.report = pipe.send
    while True:
        try:
            folder, task = pipe.recv()
        except EOFError:
            _end_group()
        os.chdir(folder)
        start, returned, failure = processor_time(), None, None
        try:
            returned = task()
        except InputError as error:
            failure = str(error), getattr(error, "details", "")
        sys.stdout.flush()
        pipe.send((returned, failure, processor_time() - start))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
    _end_group()


def _end_group(*_: object) -> None:
    if os.getpid() == os.getpgrp():
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


WORKER = Worker()
