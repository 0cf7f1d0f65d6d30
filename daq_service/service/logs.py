"""Logging to standard error, for a terminal or for journald."""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from logging.handlers import MemoryHandler

from daq_service.errors import InputError

REMINDER_S = 3600.0
MAX_REMEMBERED = 1000

_SYSLOG_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


def start_logging(level: int = logging.INFO) -> None:
    """Log the service's own messages from `level` up, and libraries' errors."""
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter(journal=_writes_to_journal()))
    handler.addFilter(ReportOnce())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("daq_service").setLevel(level)


@contextlib.contextmanager
def held_logs() -> Iterator[None]:
    """Hold messages back during a start, so that one that is refused says nothing but its one line."""
    root = logging.getLogger()
    [handler] = root.handlers
    held = MemoryHandler(MAX_REMEMBERED, target=handler)
    root.handlers = [held]
    try:
        yield
    except InputError:
        held.buffer.clear()
        raise
    finally:
        root.handlers = [handler]
        held.close()


def _writes_to_journal() -> bool:
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


class LineFormatter(logging.Formatter):
    """One line for each message. The journal gets its priority, and adds the time by itself."""

    def __init__(self, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        # An instrument's or an operator's text must neither forge a line nor steer a terminal.
        message = "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in record.getMessage())
        trace = self.formatException(record.exc_info).splitlines() if record.exc_info else []
        if self._journal:
            prefix = f"<{_SYSLOG_PRIORITIES.get(record.levelno, 7)}>"
            return "\n".join(prefix + line for line in (message, *trace))
        return "\n".join(
            [f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname.lower()}: {message}", *trace]
        )


class ReportOnce(logging.Filter):
    """Passes a fault once, and again after an hour or after its part of the service has reported good news."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._reported_s: dict[tuple[str, str], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            self._reported_s = {key: at_s for key, at_s in self._reported_s.copy().items() if key[0] != record.name}
            return True
        key, now_s = (record.name, record.getMessage()), self._clock()
        if key in self._reported_s and now_s - self._reported_s[key] < REMINDER_S:
            return False
        if len(self._reported_s) >= MAX_REMEMBERED:
            self._reported_s.clear()
        self._reported_s[key] = now_s
        return True
