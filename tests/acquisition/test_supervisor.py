import asyncio
import logging

import numpy as np
import pytest

from drivers import Block, DriverError
from tests.support.scripted import Clocked, Polled, lasting, now, play


async def seconds_until(condition):
    began = now()
    while not condition():
        assert now() - began < 100
        await asyncio.sleep(0.05)
    return now() - began


@pytest.mark.parametrize("away", ["silent", DriverError("no reply")])
@pytest.mark.parametrize("away_s", [0, 2.5, 4, 7, 11, 300])
def test_a_lost_instrument_is_null_within_10_s_and_back_within_15_s(away, away_s):
    meter = Polled("flow", 1.0)

    async def scenario(seen):
        await seconds_until(lambda: seen.acquisition.is_live("meter"))
        meter.away = away
        assert await seconds_until(lambda: not seen.acquisition.is_live("meter")) < 10
        assert seen.acquisition.health()["meter"]["state"] == "failed"
        await asyncio.sleep(away_s)
        meter.away = None
        assert await seconds_until(lambda: seen.acquisition.is_live("meter")) < 15

    seen = play(scenario, meter=meter)

    (gap,) = seen.gaps
    assert gap.lost_samples == round(gap.end_s - gap.start_s) - 1
    assert gap.cause.startswith("no reading for 8 s" if away == "silent" else "no reply")
    assert meter.closes == len(meter.opened_at)


def test_an_instrument_missing_at_the_start_is_named_while_the_others_read():
    meter = Polled("flow", 1.0)
    meter.away = DriverError("no such port")
    seen = play(lasting(5), daq=Clocked("dp"), meter=meter)

    health = seen.acquisition.health()
    assert (health["meter"]["state"], health["meter"]["problem"]) == ("failed", "no such port")
    assert (health["daq"]["state"], health["daq"]["rate_hz"]) == ("ok", 200)


def test_retries_back_off_to_a_limit():
    meter = Polled("flow", 1.0)
    meter.away = DriverError("no such port")
    play(lasting(11), meter=meter)

    assert np.diff(meter.opened_at) == pytest.approx([0.25, 0.5, 1, 2, 3, 3])


def test_a_repeated_fault_is_logged_once_and_anew_only_after_a_recovery(caplog):
    caplog.set_level(logging.INFO, "daq_service")
    meter = Polled("flow", 0.5)

    async def scenario(seen):
        for count, reading_s in enumerate((4, 4, 20, 0)):
            meter.away = DriverError(f"no reply to request {count}")
            await asyncio.sleep(30)
            meter.away = None
            await asyncio.sleep(reading_s)

    play(scenario, meter=meter)

    assert caplog.messages == ["meter: no reply to request 0", "meter: reading again", "meter: no reply to request 3"]


def test_an_outage_counts_as_lost_while_it_lasts_and_is_recorded_at_the_stop():
    daq = Clocked("dp")

    async def scenario(seen):
        await asyncio.sleep(5)
        daq.away = DriverError("unplugged")
        await asyncio.sleep(10)
        assert seen.acquisition.health()["daq"]["lost_samples"] == pytest.approx(2000, abs=20)

    (gap,) = play(scenario, daq=daq).gaps

    assert (gap.start_s, gap.end_s) == pytest.approx((5, 15), abs=0.1)


def yielding(*items, **overrides):
    async def blocks(self):
        for item in items:
            if isinstance(item, BaseException):
                raise item
            yield item

    return type("Faulty", (Polled,), {"blocks": blocks, **overrides})("flow", 1.0)


async def hang(self):
    await asyncio.Future()


async def crash(self):
    raise KeyError("port")


ONE = np.ones((1, 1))
GOOD = Block(("flow",), ("",), ONE)


@pytest.mark.parametrize(
    ("driver", "problem"),
    [
        (yielding(GOOD, ZeroDivisionError()), "ZeroDivisionError"),
        (yielding(asyncio.CancelledError()), "CancelledError"),
        (yielding(TimeoutError("its own")), "its own"),
        (yielding("not a block"), "AttributeError"),
        (yielding(GOOD), "stopped giving readings"),
        (yielding(open=crash), "KeyError"),
        (yielding(DriverError("lost"), close=crash), "lost"),
        (yielding(DriverError("lost"), close=hang), "lost"),
        (yielding(Block(("dp",), ("",), ONE)), "not its channel"),
        (yielding(Block(("flow",), ("V",), ONE)), "it is read in V"),
        (yielding(Block(("flow",), ("",), np.ones((2, 1)))), "disagree"),
        (yielding(Block(("flow",), ("",), np.ones((1, 3)))), "disagree"),
        (yielding(Block(("flow",), ("",), ONE, rate_hz=0.0)), "disagree"),
        (yielding(GOOD, Block(("flow",), ("l/s",), ONE)), "units of flow changed"),
        (yielding(*[Block(("flow",), ("",), ONE, rate_hz=10.0)] * 2), "counted backwards"),
        (yielding(Block(("flow",), ("",), np.ones((1, 2)), time_s=np.array([2.0, 1.0]))), "do not rise"),
    ],
)
def test_a_drivers_own_bug_is_its_failure_alone(driver, problem):
    seen = play(lasting(5), daq=Clocked("dp"), meter=driver)

    health = seen.acquisition.health()
    assert problem in health["meter"]["problem"]
    assert health["meter"]["restarts"] > 0
    assert len(seen.times("daq")) >= 990


def test_a_driver_that_swallows_cancellation_is_still_stopped():
    class Swallowing(Polled):
        async def blocks(self):
            while True:
                try:
                    await asyncio.sleep(0.3)
                except asyncio.CancelledError:
                    self.swallowed = True
                yield GOOD

    meter = Swallowing("flow", 1.0)
    play(lasting(1), meter=meter)

    assert meter.swallowed
    assert meter.closes == 1


def test_a_consumers_error_ends_acquisition_and_is_not_blamed_on_the_instrument():
    def refuse(block):
        raise OSError("consumer")

    daq, meter = Clocked("dp"), Polled("flow", 1.0)
    with pytest.raises(OSError, match="consumer"):
        play(lasting(5), on_block=refuse, daq=daq, meter=meter)

    assert (daq.closes, meter.closes) == (1, 1)


def test_readings_that_fail_in_part_show_as_degraded_and_stay_live():
    class Partial(Polled):
        async def blocks(self):
            async for block in super().blocks():
                yield Block(block.names, block.units, block.values, problem="path 3 is dead")

    async def scenario(seen):
        await asyncio.sleep(2)
        health = seen.acquisition.health()["meter"]
        assert (health["state"], health["problem"]) == ("degraded", "path 3 is dead")
        assert seen.acquisition.is_live("meter")

    play(scenario, meter=Partial("flow", 0.5))


def test_a_slow_instrument_stays_live_between_its_readings():
    async def scenario(seen):
        await asyncio.sleep(119)
        assert seen.acquisition.is_live("meter")

    assert not play(scenario, meter=Polled("flow", 60)).gaps
