"""Progress of long steps, through the ``krigeflow`` logger, or without logging on the screen."""

import logging
import sys
import time

logger = logging.getLogger("krigeflow")


class Progress:
    """Passes a message on every few seconds, so that a quick step stays silent."""

    def __init__(self, task: str, *, seconds: float = 5.0) -> None:
        self._task, self._seconds, self._last = task, seconds, time.monotonic()

    def __call__(self, message: str) -> None:
        if time.monotonic() - self._last >= self._seconds:
            self._last = time.monotonic()
            if logger.hasHandlers():
                logger.info("%s: %s", self._task, message)
            else:
                sys.stderr.write(f"{self._task}: {message}\n")
