"""The `replay` driver: a file played as if live."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from drivers.base import Block, DriverError, Settings

TICK_S = 0.05
MAX_PAUSE_S = 2.0  # of wall time: a night between two tests is not waited out
MAX_VALUES = 50_000  # in one block, so that a high speed does not hand consumers the whole file at once


class ReplaySettings(Settings):
    file: Path
    speed: float = Field(default=1.0, gt=0, allow_inf_nan=True, strict=True)

    @field_validator("file")
    @classmethod
    def _from_rig_file(cls, file: Path, info: ValidationInfo) -> Path:
        return info.context["folder"] / file.expanduser() if info.context else file


class Replay:
    """Yields a file's samples with their own times, paced by the clock. A slow consumer delays it and loses nothing."""

    settings_model = ReplaySettings
    input_model = Settings
    trace: Callable[[str, bytes], None] | None = None
    period_s = MAX_PAUSE_S

    # Set before `open`: reads a file into blocks that have `time_s`, and raises DriverError for a bad one.
    read: Callable[[Path], Generator[Block, None, None]]

    def __init__(self, settings: ReplaySettings, inputs: Mapping[str, Any]) -> None:
        self._settings = settings
        self._thread: ThreadPoolExecutor | None = None
        self._reading: Generator[Block, None, None] | None = None
        self._next: Block | None = None

    async def open(self) -> None:
        self._thread = ThreadPoolExecutor(1, "replay")
        self._reading = self.read(self._settings.file)
        self._next = await self._read_next(self._reading)
        if self._next is None:
            raise DriverError(f"{self._settings.file} holds no samples")

    async def blocks(self) -> AsyncIterator[Block]:
        pace = _Pace(self._settings.speed)
        while self._reading is not None and self._next is not None:
            for piece, end_s in _pieces(self._next, TICK_S * self._settings.speed):
                await asyncio.sleep(pace.wait_s(end_s))
                yield piece
            self._next = await self._read_next(self._reading)

    async def close(self) -> None:
        thread, reading = self._thread, self._reading
        self._thread = self._reading = self._next = None
        if thread and reading:
            # Queued behind a read that may still be running: a generator cannot be closed from another thread then.
            closed = asyncio.wrap_future(thread.submit(reading.close))
            done, _ = await asyncio.wait([closed], timeout=MAX_PAUSE_S)
            thread.shutdown(wait=bool(done))

    async def _read_next(self, reading: Iterator[Block]) -> Block | None:
        return await asyncio.get_running_loop().run_in_executor(self._thread, next, reading, None)


class _Pace:
    """Tells how long to wait until a time of the file is due."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._played_s: float | None = None
        self._due = time.monotonic()

    def wait_s(self, file_s: float) -> float:
        played_s = file_s if self._played_s is None else self._played_s
        self._played_s = max(played_s, file_s)
        self._due += min((self._played_s - played_s) / self._speed, MAX_PAUSE_S)
        return max(self._due - time.monotonic(), 0.0)


def _pieces(block: Block, span_s: float) -> Iterator[tuple[Block, float]]:
    """Cut a block into pieces of about `span_s`, each with the time of its last sample."""
    times = block.time_s
    if times is None:
        raise DriverError("the file's reader gave samples without times")
    longest = math.ceil(MAX_VALUES / max(len(block.names), 1))
    start = 0
    while start < len(times):
        stop = int(np.clip(np.searchsorted(times, times[start] + span_s), start + 1, start + longest))
        yield replace(block, values=block.values[:, start:stop], time_s=times[start:stop]), float(times[stop - 1])
        start = stop
