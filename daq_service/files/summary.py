"""What a run of blocks holds: channels, rates and gaps, in memory that does not grow with its length."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from daq_service.measurement.floats import Floats
from daq_service.samples import Gap, RawBlock

MAX_LISTED_GAPS = 20
_TIMES_FOR_RATE = 1000


@dataclass
class ChannelSummary:
    name: str
    unit: str
    missing: int = 0
    least: float = math.nan
    greatest: float = math.nan


@dataclass
class StreamSummary:
    name: str
    start_s: float
    end_s: float
    samples: int = 0
    channels: dict[str, ChannelSummary] = field(default_factory=dict)
    is_even: bool = True
    gaps: list[Gap] = field(default_factory=list)  # the first few
    gap_count: int = 0
    _gaps_s: float = 0.0
    _step_s: float = math.nan
    _unchecked_s: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def rate_hz(self) -> float | None:
        """The mean rate between the gaps."""
        sampled_s = self.end_s - self.start_s - self._gaps_s
        return (self.samples - 1 - self.gap_count) / sampled_s if sampled_s > 0 else None

    def add(self, block: RawBlock) -> None:
        self.samples += len(block.time_s)
        self.end_s = float(block.time_s[-1])
        for name, unit, values in zip(block.names, block.units, block.values, strict=True):
            channel = self.channels.setdefault(name, ChannelSummary(name, unit))
            channel.missing += int(np.isnan(values).sum())
            channel.least = float(np.fmin.reduce(values, initial=channel.least))
            channel.greatest = float(np.fmax.reduce(values, initial=channel.greatest))
        self._unchecked_s = np.concatenate([self._unchecked_s, block.time_s])
        if len(self._unchecked_s) >= _TIMES_FOR_RATE:
            self.find_gaps()

    def find_gaps(self) -> None:
        """Look through the times added since the last call. The first of them tell the usual step."""
        time_s, self._unchecked_s = self._unchecked_s, self._unchecked_s[-1:]
        if not len(steps := np.diff(time_s)):
            return
        if math.isnan(self._step_s):
            self._step_s = float(np.quantile(steps, 0.5, method="lower"))
            self.is_even = bool(np.mean(np.abs(steps / self._step_s - 1) < 0.1) > 0.7)
        jumps = np.flatnonzero(steps > (1.5 if self.is_even else 4) * self._step_s)
        self.gap_count += len(jumps)
        self._gaps_s += float(steps[jumps].sum())
        for at in jumps[: MAX_LISTED_GAPS - len(self.gaps)]:
            lost = round(steps[at] / self._step_s) - 1
            self.gaps.append(Gap(self.name, float(time_s[at]), float(time_s[at + 1]), lost, "the time jumps"))


def summarise(blocks: Iterable[RawBlock]) -> list[StreamSummary]:
    streams: dict[str, StreamSummary] = {}
    for block in blocks:
        if len(block.time_s):
            start_s = float(block.time_s[0])
            streams.setdefault(block.stream, StreamSummary(block.stream, start_s, start_s)).add(block)
    for stream in streams.values():
        stream.find_gaps()
    return list(streams.values())
