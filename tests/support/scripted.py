"""Scripted instruments on an event loop whose clock jumps ahead, so that days pass in a second."""

import asyncio
import selectors
from types import SimpleNamespace
from unittest import mock

import numpy as np

from daq_service.acquisition.acquisition import Acquisition
from daq_service.rig import Rig
from drivers import Block, DriverError
from tests.support.basics import rig_from

RIG = """
[rig]
name = "bench"
[water]
density = 1000
[pressure_time]
dp = ["dp"]
[[pressure_time.segments]]
length = 30
diameter = 3.2
[instruments]
daq = {driver = "modbus", url = "tcp://127.0.0.1"}
second = {driver = "modbus", url = "tcp://127.0.0.1"}
meter = {driver = "modbus", url = "tcp://127.0.0.1"}
[channels]
dp = {instrument = "daq", unit = "Pa", table = "coil", address = 0}
head = {instrument = "second", unit = "Pa", table = "coil", address = 0}
flow = {instrument = "meter", unit = "m^3/s", table = "coil", address = 0}
"""


class _Skipping(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "nothing is left that could ever wake the loop"
        self.now += timeout
        return []


class SkippingLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._skipping = _Skipping()
        super().__init__(self._skipping)

    def time(self):
        return self._skipping.now


def now():
    return asyncio.get_running_loop().time()


class Scripted:
    """Reads `signal(true time)`, by default the true time itself, so that each sample tells when it was taken.

    While `away` is a DriverError or another exception it raises that; while it is "silent" it hangs.
    """

    trace = None

    def __init__(self, name, period_s, signal=lambda true_s: true_s, speed=1):
        self.name, self.period_s, self.signal, self.speed = name, period_s, signal, speed
        self.away = None
        self.opened_at, self.closes = [], 0

    async def _unless_away(self):
        if self.away == "silent":
            await asyncio.Future()
        if self.away:
            raise self.away

    async def open(self):
        self.opened_at.append(now())
        await self._unless_away()

    async def close(self):
        self.closes += 1


class Polled(Scripted):
    async def blocks(self):
        while True:
            await asyncio.sleep(self.period_s - 0.03)
            value = self.signal(now() * self.speed)
            await asyncio.sleep(0.03)
            await self._unless_away()
            yield Block((self.name,), ("",), np.array([[value]]), age_s=0.03)


class Clocked(Scripted):
    """A device whose crystal is `ppm` fast, and whose blocks arrive late by up to `latency_s`."""

    def __init__(self, name, period_s=0.05, rate_hz=200.0, ppm=0, latency_s=0.02, **options):
        super().__init__(name, period_s, **options)
        self.rate_hz, self.latency_s = rate_hz, latency_s
        self.true_rate_hz = rate_hz * (1 + ppm * 1e-6)
        self.random = np.random.default_rng(len(name))
        self.backlog_s = []

    async def blocks(self):
        began, index = now(), 0
        count = round(self.period_s * self.rate_hz * self.speed)
        while True:
            true_s = began * self.speed + np.arange(index, index + count) / self.true_rate_hz
            await asyncio.sleep(true_s[-1] / self.speed + self.random.uniform(0, self.latency_s) - now())
            await self._unless_away()
            self.backlog_s.append(now() - true_s[-1] / self.speed)
            yield Block((self.name,), ("Pa",), self.signal(true_s)[np.newaxis], self.rate_hz, index)
            index += count

    def overflow(self):
        """Fail once."""
        self.away = DriverError("the device's buffer overflowed")
        self.close = self._mend

    async def _mend(self):
        self.away = None


def play(scenario, *, on_block=None, **drivers):
    """Run `await scenario(seen)` beside an Acquisition of the scripted drivers, and return what was seen."""
    rig = rig_from(RIG)
    rig = rig.model_copy(update={"instruments": {name: rig.instruments[name] for name in drivers}})
    seen = SimpleNamespace(rig=rig, blocks=[], gaps=[])
    seen.times = lambda stream: np.concatenate([block.time_s for block in seen.blocks if block.stream == stream])
    seen.values = lambda stream: np.concatenate([block.values[0] for block in seen.blocks if block.stream == stream])

    async def main():
        with mock.patch.object(Rig, "new_driver", lambda _, name: drivers[name]):
            seen.acquisition = Acquisition(rig, on_block or seen.blocks.append, seen.gaps.append, clock=loop.time)
        tasks = [asyncio.create_task(seen.acquisition.run()), asyncio.create_task(scenario(seen))]
        done, (pending,) = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        pending.cancel()
        await asyncio.wait([pending])
        assert asyncio.all_tasks() == {asyncio.current_task()}
        done.pop().result()

    loop = SkippingLoop()
    try:
        loop.run_until_complete(main())
    finally:
        loop.close()
    return seen


def lasting(seconds):
    async def scenario(seen):
        await asyncio.sleep(seconds)

    return scenario
