"""``--logger krigeflow``: a progress bar on a terminal, or a line for each stage in a log.

Snakemake finds a logger by its package's name, and imports it at every start. So this one stands
beside krigeflow and imports nothing from it.
"""

import logging
import os
import re
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.base import LogHandlerBase
from snakemake_interface_logger_plugins.common import LogEvent

_ROUTINE = (
    *("Assuming unrestricted", "Building DAG", "Using shell", "Conda environments: ignored"),
    "Select jobs",
)
_FAILURES = (LogEvent.JOB_ERROR, LogEvent.GROUP_ERROR, LogEvent.ERROR)
_BAR_WIDTH = 20
_TO_NOTE_CTRL_C = 0.5
_ERASE = "\r\x1b[K"


class LogHandler(LogHandlerBase):
    """Shows the progress, and every warning and failure in Snakemake's own words."""

    writes_to_file = has_filter = has_formatter = needs_rulegraph = False

    def __post_init__(self) -> None:
        self._jobs_of: dict[str, int] = {}
        self._announced: set[str] = set()
        self._running: dict[int, tuple[str, list[str]]] = {}
        self._done, self._total, self._failed = 0, 0, False
        self._start, self._closed_down = time.monotonic(), threading.Event()
        self._has_bar = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        if self.writes_to_stream:
            # The jobs then keep their own progress to their log files.
            os.environ["KRIGEFLOW_QUIET"] = "1"
            if self._has_bar:
                threading.Thread(target=self._tick, daemon=True).start()

    @property
    def writes_to_stream(self) -> bool:
        """False hands the terminal back to Snakemake, for options that choose what it prints."""
        given = self.common_settings
        chosen = (given.dryrun, given.verbose, given.quiet, given.printshellcmds, given.debug_dag)
        return not any(chosen)

    def emit(self, record: logging.LogRecord) -> None:
        """Take note of one of Snakemake's events."""
        if not self.writes_to_stream:
            return
        if record.levelno >= logging.ERROR and not self._failed:
            # A job may die of a Ctrl-C before the run's own thread has had its turn to note it.
            time.sleep(_TO_NOTE_CTRL_C * ("KRIGEFLOW_INTERRUPTED" not in os.environ))
        if "KRIGEFLOW_INTERRUPTED" in os.environ:
            # The jobs that Ctrl-C stops are no failures, and the run says one line at its end.
            return
        event, fields = getattr(record, "event", None), vars(record)
        if event == LogEvent.RUN_INFO and "stats" in fields:
            self._jobs_of = fields["stats"]
            self._total = self._jobs_of["total"]
        elif event == LogEvent.JOB_INFO:
            self._begin(fields)
        elif event == LogEvent.JOB_FINISHED:
            self._running.pop(fields["job_id"], None)
        elif event == LogEvent.PROGRESS:
            self._done, self._total = fields["done"], fields["total"]
        elif event in _FAILURES or record.levelno >= logging.WARNING:
            self._failed |= record.levelno >= logging.ERROR
            self._running.pop(fields.get("jobid", -1), None)
            self._say(self.format(record))
        elif event is None and self._is_news(record.getMessage()):
            self._say(self.format(record))
        self._draw()

    def close(self) -> None:
        """Clear the bar, to make room for the answer."""
        self._closed_down.set()
        self._running.clear()
        self._draw()
        super().close()

    def _is_news(self, message: str) -> bool:
        """Listings come before the first job, and the path of the full log after a failure."""
        return (self._failed or not self._total) and not message.startswith(_ROUTINE)

    def _begin(self, job: dict[str, Any]) -> None:
        rule = job["rule_name"]
        if not job["output"]:
            return
        stage, study = rule.replace("_", " "), job["wildcards"].get("study")
        self._running[job["jobid"]] = f"{study}: {stage}" if study else stage, job["log"]
        if not self._has_bar and rule not in self._announced:
            self._announced.add(rule)
            count = self._jobs_of.get(rule, 1)
            self._say(f"[{self._progress()}] {stage}" + (f" ({count} jobs)" if count > 1 else ""))

    def _progress(self) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._start), 60)
        return f"{self._done:>{len(str(self._total))}}/{self._total}, {minutes}:{seconds:02}"

    def _say(self, text: str) -> None:
        self._write(f"{_ERASE if self._has_bar else ''}{text}\n")

    def _tick(self) -> None:
        while not self._closed_down.wait(1):
            self.acquire()
            try:
                self._draw()
            finally:
                self.release()

    def _draw(self) -> None:
        if not (self._has_bar and self._total):
            return
        line, width = "", 80
        if self._running:
            stage, logs = next(iter(self._running.values()))
            bar = ("#" * (_BAR_WIDTH * self._done // self._total)).ljust(_BAR_WIDTH, "-")
            line = f"[{bar}] {self._progress()}  {stage}{_latest(logs)}"
        with suppress(OSError):
            width = os.get_terminal_size(sys.stderr.fileno()).columns or width
        self._write(_ERASE + line[: width - 1])

    def _write(self, text: str) -> None:
        # A closed terminal must not stop the thread that takes Snakemake's events.
        with suppress(OSError):
            print(text, end="", file=sys.stderr, flush=True)


def _latest(logs: list[str]) -> str:
    """What a long job last said of its progress."""
    with suppress(OSError, IndexError):
        last = Path(logs[0]).read_text(encoding="utf-8", errors="replace").splitlines()[-1]
        if said := re.fullmatch(r"\d\d:\d\d:\d\d (\w.*: .*)", last):
            return f" ({said[1]})"
    return ""
