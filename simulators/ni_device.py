"""The devices behind NI's server: which terminals exist, who holds them, and whose clock a task follows."""

import itertools
import math
import threading
import time
from collections.abc import Mapping

from simulators.ni_tasks import Channel, DeviceError, Kind, SampleClock, Task, expanded, terminal_key
from simulators.signals import Clock, Source

NO_SUCH_DEVICE = -200220
_NO_SUCH_TASK, _NO_SUCH_CHANNEL, _BAD_VALUE, _RESERVED, _NO_CHANNELS = -200088, -200170, -200077, -50103, -200478

# gRPC does not tell a server that its client was killed, so a task that nobody has called for a while gives way.
_ABANDONED_AFTER_S = 1.0


class Devices:
    """Every method may be called from any thread."""

    def __init__(
        self, signals: Mapping[str, Source], clock: Clock, timebase_hz: float, largest_divisor: int, first_count: int
    ) -> None:
        self.tasks: dict[str, Task] = {}
        self._signals = {terminal_key(name): source for name, source in signals.items()}
        self._clock = clock
        self._timebase_hz, self._largest_divisor, self._first_count = timebase_hz, largest_divisor, first_count
        self._drift_ppm = 0.0
        self._numbers = itertools.count()
        self._lock = threading.RLock()

    @property
    def names(self) -> list[str]:
        return sorted({terminal.partition("/")[0] for terminal in self._signals})

    def require(self, device: str) -> None:
        if device.lower() not in self.names:
            raise DeviceError(NO_SUCH_DEVICE, f"The device identifier is invalid: {device}")

    def create(self, name: str) -> Task:
        with self._lock:
            task = Task(name or f"_unnamedTask<{next(self._numbers)}>")
            return self.tasks.setdefault(task.name, task)

    def find(self, name: str) -> Task:
        if (task := self.tasks.get(name)) is None:
            raise DeviceError(_NO_SUCH_TASK, "The task is invalid or does not exist.")
        task.last_call_s = time.monotonic()
        return task

    def add_channels(self, task: Task, terminals: str, name: str, kind: Kind) -> list[Channel]:
        found = expanded(terminals)
        names = [name] if name and len(found) == 1 else [f"{name}{n}" for n in range(len(found))] if name else found
        channels = [
            Channel(called, terminal_key(terminal), kind, self._source(terminal), edges=self._first_count)
            for called, terminal in zip(names, found, strict=True)
        ]
        task.channels += channels
        return channels

    def coerced(self, rate_hz: float) -> float:
        """Return the next rate upwards that divides the timebase."""
        if not 0 < rate_hz <= self._timebase_hz:
            raise DeviceError(_BAD_VALUE, f"The sample rate must lie between 0 and {self._timebase_hz:g}.")
        return self._timebase_hz / min(math.floor(self._timebase_hz / rate_hz + 1e-9), self._largest_divisor)

    def reserve(self, task: Task) -> None:
        if not task.channels:
            raise DeviceError(_NO_CHANNELS, "The task has no channels.")
        terminals = {channel.terminal for channel in task.channels}
        with self._lock:
            for other in list(self.tasks.values()):
                if other is not task and other.running and terminals & {one.terminal for one in other.channels}:
                    if time.monotonic() - other.last_call_s < _ABANDONED_AFTER_S:
                        raise DeviceError(_RESERVED, "The specified resource is reserved.")
                    self.clear(other.name)

    def start(self, task: Task) -> None:
        with self._lock:
            self.reserve(task)
            now_s = self._clock.now_s()
            task.running, task.failure, task.next_tick = True, None, 0
            if task.clock_terminal:
                leaders = [other for other in self.tasks.values() if other.clock and _leads(other, task)]
                if clock := leaders and leaders[-1].clock:
                    task.clock, task.next_tick = clock, clock.ticks(now_s)
            elif task.rate_hz:
                task.clock = SampleClock(task.rate_hz, now_s, self._drift_ppm)
                for other in self.tasks.values():
                    if other.running and _leads(task, other):
                        other.clock, other.next_tick = task.clock, 0

    def stop(self, task: Task) -> None:
        task.running, task.clock = False, None

    def clear(self, name: str) -> None:
        with self._lock:
            if task := self.tasks.pop(name, None):
                self.stop(task)

    def fail(self, error: DeviceError) -> None:
        """End the acquisition of every running task."""
        with self._lock:
            for task in self.tasks.values():
                if task.running:
                    task.failure = task.failure or error

    def drift(self, ppm: float) -> None:
        with self._lock:
            self._drift_ppm = ppm
            for task in self.tasks.values():
                if task.clock:
                    task.clock.drift(ppm, self._clock.now_s())

    def _source(self, terminal: str) -> Source:
        key = terminal_key(terminal)
        self.require(key.partition("/")[0])
        if key.endswith("/ai0"):
            return self._signals.get(key, 0.0)  # a rig of counters alone borrows this input's clock
        if key not in self._signals:
            raise DeviceError(_NO_SUCH_CHANNEL, f"It does not exist on this device.\nPhysical Channel Name: {terminal}")
        return self._signals[key]


def clock_terminal(task: Task) -> str:
    """Return where other tasks find this one's sample clock. On CompactDAQ that is the chassis, not the module."""
    device = task.channels[0].terminal.partition("/")[0].partition("mod")[0]
    return f"/{device}/{'di' if task.channels[0].kind == 'digital' else 'ai'}/SampleClock"


def _leads(leader: Task, follower: Task) -> bool:
    return not leader.clock_terminal and terminal_key(clock_terminal(leader)) == terminal_key(follower.clock_terminal)
