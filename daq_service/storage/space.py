"""The free-space guard: it warns early, and pauses the samples while there is still room for results."""

import logging
import shutil
from collections.abc import Callable

from daq_service.rig.storage import Storage

_MIN_FREE, _MIN_SHARE = 200_000_000, 0.05
_WARN_FREE, _WARN_SHARE = 2_000_000_000, 0.2
_HYSTERESIS = 1.1
_WARN_AHEAD_S = 1800.0


class SpaceGuard:
    def __init__(self, settings: Storage, announce: Callable[[str, str, int], None]) -> None:
        self.state = "recording"  # or "low_space", or "paused"
        self.message = ""
        self.free_bytes: int | None = None
        self._settings, self._announce = settings, announce

    def check(self, bytes_per_s: float) -> None:
        try:
            total, _, self.free_bytes = shutil.disk_usage(self._settings.directory)
        except OSError:  # the writer meets the same fault, and reports it
            self.free_bytes = None
            return
        pause_at, warn_at = self._limits(total, bytes_per_s)
        left = f"{self.free_bytes / 1e6:.0f} MB are free in {self._settings.directory}"
        if self.free_bytes < pause_at * (_HYSTERESIS if self.state == "paused" else 1):
            self._become("paused", f"the disk is full, so samples are not being recorded: {left}; make room")
        elif self.free_bytes < warn_at * (1 if self.state == "recording" else _HYSTERESIS):
            self._become(
                "low_space", f"the disk is nearly full: {left}, and recording pauses at {pause_at / 1e6:.0f} MB"
            )
        else:
            self._become("recording", "")

    def _limits(self, total: int, bytes_per_s: float) -> tuple[float, float]:
        min_free, warn_free = self._settings.min_free, self._settings.warn_free
        pause_at = min(_MIN_FREE, _MIN_SHARE * total, (warn_free or total) / 2) if min_free is None else min_free
        ahead = min(max(_WARN_FREE, bytes_per_s * _WARN_AHEAD_S), _WARN_SHARE * total)
        return pause_at, warn_free or pause_at + ahead

    def _become(self, state: str, message: str) -> None:
        if state != self.state:
            if self.state == "paused":
                self._announce("recording_resumed", "there is room on the disk again; recording resumed", logging.INFO)
            if message:
                self._announce("disk_full" if state == "paused" else "disk_low", message, logging.WARNING)
        self.state, self.message = state, message
