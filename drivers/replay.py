"""The `replay` driver: a file played as if live."""

import asyncio
import heapq
import math
import time
from collections.abc import AsyncIterator, Callable, Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from drivers.base import Block, DriverError, Settings, Trace

TICK_S = 0.05
MAX_PAUSE_S = 2.0  # of wall time: a night between two tests is not waited out
MAX_VALUES = 50_000  # in one block, so that a high speed does not hand consumers the whole file at once

Piece = tuple[float, Block]  # with the time of its last sample, at which it is due


class ReplaySettings(Settings):
    file: Path
    speed: float = Field(default=1.0, gt=0, strict=True)

    @field_validator("file")
    @classmethod
    def _from_rig_file(cls, file: Path, info: ValidationInfo) -> Path:
        return info.context["folder"] / file.expanduser() if info.context else file


class Replay:
    """Yields a file's samples with their own times, paced by the clock. A slow consumer delays it and loses nothing."""

    settings_model = ReplaySettings
    input_model = Settings
    trace: Trace | None = None
    period_s = MAX_PAUSE_S

    # Set before `open`: reads a file into blocks that have `time_s`, and raises DriverError for a bad one.
    read: Callable[[Path], Generator[Block, None, None]]

    def __init__(self, settings: ReplaySettings, inputs: Mapping[str, Any]) -> None:
        self._settings = settings
        self._thread: ThreadPoolExecutor | None = None
        self._pieces: Generator[Piece, None, None] | None = None
        self._next: Piece | None = None

    async def open(self) -> None:
        self._thread = ThreadPoolExecutor(1, "replay")
        self._pieces = self._played()
        self._next = await self._next_piece(self._pieces)
        if self._next is None:
            raise DriverError(f"{self._settings.file} holds no samples")

    async def blocks(self) -> AsyncIterator[Block]:
        due, played_s = time.monotonic(), math.inf
        while self._pieces and self._next:
            end_s, block = self._next
            due += min(max(end_s - played_s, 0.0) / self._settings.speed, MAX_PAUSE_S)
            played_s = end_s if math.isinf(played_s) else max(played_s, end_s)
            await asyncio.sleep(due - time.monotonic())
            yield block
            self._next = await self._next_piece(self._pieces)

    async def close(self) -> None:
        thread, pieces = self._thread, self._pieces
        self._thread = self._pieces = self._next = None
        if thread and pieces:
            # Queued behind a read that may still be running, during which the generator cannot be closed.
            closed, _ = await asyncio.wait([asyncio.wrap_future(thread.submit(pieces.close))], timeout=MAX_PAUSE_S)
            thread.shutdown(wait=bool(closed))

    async def _next_piece(self, pieces: Iterator[Piece]) -> Piece | None:
        return await asyncio.get_running_loop().run_in_executor(self._thread, next, pieces, None)

    def _played(self) -> Generator[Piece, None, None]:
        span_s = TICK_S * self._settings.speed
        with closing(self.read(self._settings.file)) as blocks:
            for side_by_side in _rounds(blocks):
                yield from heapq.merge(*(_cut(block, span_s) for block in side_by_side), key=lambda piece: piece[0])


def _rounds(blocks: Iterator[Block]) -> Iterator[list[Block]]:
    """Group a file's blocks so that each group has one block of each stream, to be played together."""
    group: dict[tuple[str, ...], Block] = {}
    try:
        for block in blocks:
            if block.names in group:
                yield list(group.values())
                group = {}
            group[block.names] = block
    except DriverError:
        yield list(group.values())  # what came before the damage is still good
        raise
    yield list(group.values())


def _cut(block: Block, span_s: float) -> Iterator[Piece]:
    times = block.time_s
    if times is None:
        raise DriverError("the file's reader gave samples without times")
    longest = math.ceil(MAX_VALUES / len(block.names))
    start = 0
    while start < len(times):
        stop = int(np.clip(np.searchsorted(times, times[start] + span_s), start + 1, start + longest))
        yield float(times[stop - 1]), replace(block, values=block.values[:, start:stop], time_s=times[start:stop])
        start = stop
