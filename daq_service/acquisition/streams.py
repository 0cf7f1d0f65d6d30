"""From a driver's blocks to streams on the time line, with their gaps."""

import math
from collections.abc import Callable

import numpy as np

from daq_service.acquisition.scaling import Scaler
from daq_service.acquisition.timeline import Follower, Master, Timeline
from daq_service.errors import InputError
from daq_service.measurement.floats import Floats
from daq_service.rig import Rig
from daq_service.samples import Gap, RawBlock
from drivers import Block, DriverError

_LEAST_STEP_S = 1e-4  # between two polled readings, should the time line not have moved on
_LEAST_PERIOD_S = 1e-9  # on a coarse clock, readings can arrive at one and the same time


class Stream:
    """Gives times to the blocks of one set of channels."""

    def __init__(self, name: str, timeline: Timeline, poll_period_s: float, *, master: bool, from_file: bool) -> None:
        self.name = name
        self.rate_hz: float | None = None
        self._timeline = timeline
        # Polls keep to the PC's clock, however fast the time line runs.
        self._poll_period_s, self._polls, self._arrived_at = poll_period_s, 0, 0.0
        self._master, self._from_file = master, from_file
        self._last_s: float | None = None
        self._clock: Master | Follower | None = None
        self._own_last_s = -math.inf
        self._next_index = 0
        self._cause = ""

    def interrupt(self, cause: str) -> None:
        """Take note that the instrument was closed, after which its own clock starts anew."""
        self._clock = None
        self._cause = self._cause or cause

    def open_gap(self) -> Gap | None:
        """Return what an interruption has cost so far."""
        return self._gap_until(self._timeline.now_s())

    def stamp(self, block: Block) -> tuple[Floats, Gap | None]:
        """Return the block's times, and the gap that came before it."""
        if block.rate_hz is not None:
            time_s = self._counted(block, block.rate_hz)
        elif block.time_s is not None:
            time_s = self._timed(np.asarray(block.time_s, float))
        else:
            time_s = self._polled(block.age_s)
        gap = self._gap_until(float(time_s[0]))
        self._last_s, self._arrived_at, self._cause = float(time_s[-1]), self._timeline.clock(), ""
        return time_s, gap

    def _counted(self, block: Block, rate_hz: float) -> Floats:
        if self._clock and (rate_hz != self.rate_hz or block.first_index < self._next_index):
            raise DriverError("the driver changed its rate or counted backwards; report this to its author")
        if self._clock and block.first_index > self._next_index:
            self._cause = "the instrument skipped samples"
        self.rate_hz, self._next_index = rate_hz, block.first_index + block.values.shape[1]
        return self._mapped(np.arange(block.first_index, self._next_index, dtype=float) / rate_hz, block.age_s)

    def _timed(self, own_s: Floats) -> Floats:
        continues = self._clock or self._from_file
        if not (np.diff(own_s, prepend=self._own_last_s if continues else -math.inf) > 0).all():
            raise DriverError("the samples' times do not rise")
        self._own_last_s = float(own_s[-1])
        if not self._from_file:
            return self._mapped(own_s)
        self._timeline.set(self._own_last_s)
        return own_s

    def _mapped(self, own_s: Floats, age_s: float = 0.0) -> Floats:
        if self._clock is None:
            # After a restart at least one sample is missing, so that nobody takes the two sides for neighbours.
            now_s = self._timeline.now_s() - age_s
            earliest_s = min(now_s, 0.0) if self._last_s is None else self._last_s + 2 * self._period_s
            start_s = max(now_s - (own_s[-1] - own_s[0]), earliest_s)
            self._clock = (Master if self._master else Follower)(self._timeline, float(start_s - own_s[0]))
        return self._clock.map(own_s, age_s)

    def _polled(self, age_s: float) -> Floats:
        time_s = self._timeline.now_s() - age_s * self._timeline.speed
        if self._last_s is not None:
            time_s = max(time_s, self._last_s + _LEAST_STEP_S)
            if not self._cause:
                self._polls += 1
                self._poll_period_s += (self._timeline.clock() - self._arrived_at - self._poll_period_s) / self._polls
        return np.array([time_s])

    @property
    def _period_s(self) -> float:
        return 1 / self.rate_hz if self.rate_hz else self._poll_period_s

    def _gap_until(self, time_s: float) -> Gap | None:
        if not self._cause or self._last_s is None or time_s <= self._last_s:
            return None
        away_s = time_s - self._last_s if self.rate_hz else self._timeline.clock() - self._arrived_at
        lost = max(round(away_s / max(self._period_s, _LEAST_PERIOD_S)) - 1, 0)
        return Gap(self.name, self._last_s, time_s, lost, self._cause)


class Streams:
    """The streams of one instrument. `leads` is asked once for each stream with a clock: is it the master?"""

    def __init__(
        self, rig: Rig, instrument: str, timeline: Timeline, period_s: float, leads: Callable[[tuple[str, ...]], bool]
    ) -> None:
        self._rig, self._instrument = rig, instrument
        self._timeline, self._period_s, self._leads = timeline, period_s, leads
        self._by_names: dict[tuple[str, ...], tuple[Stream, tuple[str, ...]]] = {}

    @property
    def all(self) -> list[Stream]:
        return [stream for stream, _ in self._by_names.values()]

    def stamp(self, block: Block) -> tuple[RawBlock, Gap | None]:
        """Return the block on the time line and the gap before it, or raise DriverError if it is malformed."""
        _check_shape(block)
        names, units = tuple(block.names), tuple(block.units)
        if names not in self._by_names:
            self._by_names[names] = self._new_stream(block, names, units), units
        stream, first_units = self._by_names[names]
        if units != first_units:
            raise DriverError(f"the units of {', '.join(names)} changed on the way")
        time_s, gap = stream.stamp(block)
        return RawBlock(stream.name, names, units, time_s, np.asarray(block.values, float)), gap

    def _new_stream(self, block: Block, names: tuple[str, ...], units: tuple[str, ...]) -> Stream:
        from_file = self._rig.instruments[self._instrument].replays
        taken = {name for known in self._by_names for name in known}
        own = self._rig.channels_of(self._instrument)
        if stray := [name for name in names if name in taken or not (from_file or name in own)]:
            raise DriverError(f"the driver gave '{stray[0]}', which is not its channel, or came in another block")
        name = f"{self._instrument}/{len(self._by_names) + 1}" if self._by_names else self._instrument
        try:
            Scaler(self._rig).scale(RawBlock(name, names, units, np.empty(0), np.empty((len(names), 0))))
        except InputError as error:
            raise DriverError(str(error)) from None
        master = (block.rate_hz is not None or block.time_s is not None) and self._leads(names)
        return Stream(name, self._timeline, self._period_s, master=master, from_file=from_file)


def _check_shape(block: Block) -> None:
    count = block.values.shape[-1]
    if block.rate_hz is not None:
        timed = 0 < block.rate_hz < math.inf and 0 <= block.age_s < math.inf
    elif block.time_s is not None:
        timed = len(block.time_s) == count and bool(np.isfinite(block.time_s).all())
    else:
        timed = count == 1 and 0 <= block.age_s < math.inf
    if not timed or block.values.shape != (len(block.names), count) or len(block.units) != len(block.names):
        raise DriverError("the driver gave a block whose names, values and times disagree; report this to its author")
