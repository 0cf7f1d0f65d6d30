"""The free-space guard: it warns early, and pauses the samples while there is still room for results."""

import logging
import shutil
from collections.abc import Callable

from daq_service.rig.storage import Storage

_MIN_FREE, _MIN_SHARE = 200_000_000, 0.05
_WARN_FREE, _WARN_SHARE = 2_000_000_000, 0.2
_HYSTERESIS = 1.1
_WARN_AHEAD_S = 1800.0


def pause_level(settings: Storage, disk_bytes: int) -> float:
    """Return the free space below which samples are not recorded."""
    if settings.min_free is not None:
        return settings.min_free
    return min(_MIN_FREE, _MIN_SHARE * disk_bytes, (settings.warn_free or disk_bytes) / 2)


class SpaceGuard:
    def __init__(self, settings: Storage, announce: Callable[[str, str, int], None]) -> None:
        self.state = "ok"  # or "low_space", or "paused"
        self.problem = ""
        self.free_bytes: int | None = None
        self._settings, self._announce = settings, announce

    def check(self, bytes_per_s: float) -> None:
        try:
            total, _, self.free_bytes = shutil.disk_usage(self._settings.directory)
        except OSError:  # the writer meets the same fault, and reports it
            self.free_bytes = None
            return
        pause_at = pause_level(self._settings, total)
        ahead = min(max(_WARN_FREE, bytes_per_s * _WARN_AHEAD_S), _WARN_SHARE * total)
        warn_at = self._settings.warn_free or pause_at + ahead
        left = f"{self.free_bytes / 1e6:.0f} MB are free in {self._settings.directory}"
        if self.free_bytes < pause_at * (_HYSTERESIS if self.state == "paused" else 1):
            needed = f"storage.min_free keeps {pause_at / 1e6:.0f} MB; make room"
            self._become("paused", f"the disk is full, so samples are not being recorded: {left}, and {needed}")
        elif self.free_bytes < warn_at * (1 if self.state == "ok" else _HYSTERESIS):
            self._become(
                "low_space", f"the disk is nearly full: {left}, and recording pauses at {pause_at / 1e6:.0f} MB"
            )
        else:
            self._become("ok", "")

    def _become(self, state: str, problem: str) -> None:
        if state != self.state:
            if self.state == "paused":
                self._announce("recording_resumed", "there is room on the disk again; recording resumed", logging.INFO)
            if problem:
                self._announce("disk_full" if state == "paused" else "disk_low", problem, logging.WARNING)
        self.state, self.problem = state, problem
