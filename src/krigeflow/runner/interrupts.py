"""Ctrl-C ends a run with one line. Snakemake hides it from a Snakefile, or prints a traceback."""

import atexit
import os
import signal
import sys
import threading
import time
from types import FrameType, TracebackType
from typing import Any

MESSAGE = "Interrupted. Give the same command again to resume."
EXIT_STATUS = 128 + signal.SIGINT
# The logger for Snakemake reads this too, since it imports nothing from krigeflow.
_PRESSED = "KRIGEFLOW_INTERRUPTED"


def watch() -> None:
    """From now on, note a Ctrl-C, and say so at the exit. An ignored one stays ignored."""
    in_main = threading.current_thread() is threading.main_thread()
    if in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        os.environ.pop(_PRESSED, None)
        signal.signal(signal.SIGINT, _note)
        sys.excepthook, sys.unraisablehook = _report, _report_ignored
        atexit.register(_say)


def pressed() -> bool:
    """Whether there was a Ctrl-C since :func:`watch`."""
    return _PRESSED in os.environ


def _note(number: int, frame: FrameType | None) -> None:
    if not pressed():
        os.environ[_PRESSED] = str(time.monotonic())
        raise KeyboardInterrupt
    # A wrapper may pass on the signal that this process has had from the terminal too.
    if time.monotonic() > float(os.environ[_PRESSED]) + 1:
        _stop_at_once()


def _stop_at_once() -> None:
    """The next run tidies up, as after a kill."""
    _say()
    os._exit(EXIT_STATUS)


def _report_ignored(event: Any) -> None:
    """Python drops an exception that is raised in a finaliser, and would go on."""
    if issubclass(event.exc_type, KeyboardInterrupt):
        _stop_at_once()
    elif not pressed():
        sys.__unraisablehook__(event)


def _report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if not pressed():
        sys.__excepthook__(kind, error, trace)


def _say() -> None:
    if pressed():
        print(MESSAGE, file=sys.stderr, flush=True)
