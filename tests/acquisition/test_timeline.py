import asyncio

import numpy as np
import pytest

from daq_service.acquisition.scaling import Scaler
from daq_service.analysis.pipeline import Pipeline
from drivers import Block, DriverError
from simulators import Pipe, Segment, Sensor, gate_law, simulate_pipe
from tests.support.scripted import Clocked, Polled, lasting, play

DAY_S = 86_400


def misalignment_s(seen, stream, after_s=0):
    """How far each sample lies from the master's sample that was taken at the same true time."""
    master_true_s, true_s = seen.values("daq"), seen.values(stream)
    shared = (true_s > max(after_s, master_true_s[0])) & (true_s < master_true_s[-1])
    assert shared.sum() > 5
    return np.abs(seen.times(stream) - np.interp(true_s, master_true_s, seen.times("daq")))[shared]


def test_field_report_4_after_a_day_of_drift_polled_and_clocked_instruments_align_within_one_poll():
    rounded_rate_hz = 80e6 / 26_666_667  # 3 Hz was asked for
    daq = Clocked("dp", period_s=20, rate_hz=rounded_rate_hz, ppm=50)
    second = Clocked("head", period_s=20, rate_hz=1.0, ppm=-50)
    seen = play(lasting(DAY_S), daq=daq, second=second, meter=Polled("flow", 30))

    assert seen.times("daq")[-1] - seen.values("daq")[-1] == pytest.approx(50e-6 * DAY_S, abs=0.05)
    assert misalignment_s(seen, "meter").max() < 0.05
    assert misalignment_s(seen, "second").max() < 0.05
    assert np.diff(seen.times("daq")) == pytest.approx(1 / rounded_rate_hz, rel=1e-9)
    assert np.diff(seen.times("second")) == pytest.approx(1, rel=501e-6)
    assert not seen.gaps


def test_field_report_2_a_fast_device_clock_builds_no_backlog_in_days():
    daq = Clocked("dp", period_s=30, rate_hz=1.0, ppm=100)
    seen = play(lasting(3 * DAY_S), daq=daq)

    assert max(daq.backlog_s) <= daq.latency_s
    assert len(seen.times("daq")) == pytest.approx(3 * DAY_S * (1 + 100e-6), abs=30)
    assert seen.acquisition.health()["daq"]["restarts"] == 0


def test_field_report_2_an_overflow_restarts_the_task_and_records_an_honest_gap():
    daq = Clocked("dp", ppm=100)

    async def scenario(seen):
        await asyncio.sleep(20)
        daq.overflow()
        await asyncio.sleep(5)

    seen = play(scenario, daq=daq)

    (gap,) = seen.gaps
    time_s, true_s = seen.times("daq"), seen.values("daq")
    before = np.diff(time_s).argmax()
    assert (gap.stream, gap.start_s, gap.end_s) == ("daq", time_s[before], time_s[before + 1])
    assert gap.end_s - gap.start_s == pytest.approx(true_s[before + 1] - true_s[before], abs=daq.latency_s)
    assert gap.lost_samples == round((gap.end_s - gap.start_s) * 200) - 1
    assert gap.cause == "the device's buffer overflowed"
    health = seen.acquisition.health()["daq"]
    assert (health["state"], health["restarts"], health["lost_samples"]) == ("ok", 1, gap.lost_samples)


@pytest.mark.parametrize(("overflow_s", "valid"), [(2, True), (32, False)])
def test_field_report_2_an_integral_that_spans_an_overflow_is_invalid(overflow_s, valid):
    pipe = Pipe([Segment(50, 3.2)], head_m=50, discharge_m3_s=20)
    record = simulate_pipe(
        pipe, gate_law((30, 1), (35, 0)), taps_m=[10, 40], duration_s=60, rate_hz=200, sensor=Sensor(noise=50)
    )
    daq = Clocked("dp", signal=lambda true_s: np.interp(true_s, record.time_s, record.dp_pa))

    async def scenario(seen):
        await asyncio.sleep(overflow_s)
        daq.overflow()
        await asyncio.sleep(60 - overflow_s)

    seen = play(scenario, daq=daq)
    scaler, pipeline = Scaler(seen.rig), Pipeline(seen.rig)
    results = [result for block in seen.blocks for result in pipeline.feed(scaler.scale(block))] + pipeline.finish()

    (closure,) = [result.body for result in results if result.kind == "closure"]
    assert closure["valid"] == valid
    assert ("gap" in [warning["code"] for warning in closure["warnings"]]) != valid


@pytest.mark.parametrize("speed", [0.5, 4, 20])
def test_others_follow_a_master_that_does_not_run_in_real_time(speed):
    daq, second = Clocked("dp", speed=speed, latency_s=0.002), Clocked("head", speed=speed, latency_s=0.002)
    seen = play(lasting(20), daq=daq, second=second, meter=Polled("flow", 0.5, speed=speed))

    assert misalignment_s(seen, "meter", after_s=speed).max() < 0.01 * speed
    assert misalignment_s(seen, "second", after_s=2 * speed).max() < 0.2
    assert all((np.diff(seen.times(stream)) > 0).all() for stream in ("daq", "second", "meter"))


@pytest.mark.parametrize("speed", [1, 4])
def test_time_goes_on_while_the_master_is_away(speed):
    daq = Clocked("dp", speed=speed, latency_s=0.002)

    async def scenario(seen):
        await asyncio.sleep(10)
        daq.away = DriverError("unplugged")
        await asyncio.sleep(30)
        daq.away = None
        await asyncio.sleep(10)

    seen = play(scenario, daq=daq, meter=Polled("flow", 0.5, speed=speed))

    assert np.ptp(seen.times("daq") - seen.values("daq")) < 0.02 * speed
    assert misalignment_s(seen, "meter", after_s=speed).max() < 0.02 * speed


def test_a_master_that_appears_late_joins_the_time_line_where_it_stands():
    daq = Clocked("dp")
    daq.away = DriverError("not plugged in")

    async def scenario(seen):
        await asyncio.sleep(20)
        daq.away = None
        await asyncio.sleep(20)

    seen = play(scenario, daq=daq, second=Clocked("head"), meter=Polled("flow", 0.5))

    for stream in ("daq", "second", "meter"):
        assert seen.times(stream) == pytest.approx(seen.values(stream), abs=0.05)


def test_without_a_sample_clock_readings_carry_the_time_they_were_taken():
    seen = play(lasting(10), meter=Polled("flow", 0.5))

    assert seen.times("meter") == pytest.approx(seen.values("meter"), abs=1e-6)


def test_blocks_that_arrive_late_do_not_move_the_time_line():
    daq = Clocked("dp")

    async def scenario(seen):
        await asyncio.sleep(10)
        daq.latency_s = 3
        await asyncio.sleep(4)
        daq.latency_s = 0.02
        await asyncio.sleep(10)

    seen = play(scenario, daq=daq, meter=Polled("flow", 0.5))

    assert max(daq.backlog_s) > 1
    assert misalignment_s(seen, "meter", after_s=3).max() < 0.05


def test_samples_that_the_device_skipped_are_counted_exactly():
    class Skipping(Clocked):
        async def blocks(self):
            for first_index in (0, 10, 57):
                yield Block(("dp",), ("Pa",), np.zeros((1, 10)), 100.0, first_index)
            await asyncio.Future()

    (gap,) = play(lasting(1), daq=Skipping("dp")).gaps

    assert (gap.lost_samples, gap.end_s - gap.start_s) == (37, pytest.approx(0.38))


def test_a_device_with_its_own_time_stamps_is_mapped_onto_the_time_line():
    class Stamping(Clocked):
        async def blocks(self):
            async for block in super().blocks():
                yield Block(block.names, block.units, block.values, time_s=block.values[0] + 1.7e9)

    seen = play(lasting(10), daq=Clocked("dp"), second=Stamping("head"))

    assert misalignment_s(seen, "second").max() < 0.05


def test_missed_polls_are_counted_by_the_pcs_clock_at_any_speed_of_the_time_line():
    daq, meter = Clocked("dp", speed=20, latency_s=0.002), Polled("flow", 0.5)

    async def scenario(seen):
        await asyncio.sleep(1)
        meter.away = DriverError("unplugged")
        await asyncio.sleep(10)
        meter.away = None
        await asyncio.sleep(5)

    seen = play(scenario, daq=daq, meter=meter)

    (gap,) = seen.gaps
    assert gap.lost_samples == pytest.approx(np.diff(seen.values("meter")).max() / 0.5 - 1, abs=1)


def test_a_reader_that_never_keeps_up_still_counts_what_the_overflow_cost():
    class Overwhelming(Clocked):
        async def blocks(self):
            began_s = asyncio.get_running_loop().time()
            for first in range(0, 1000, 50):  # a quarter of what it takes meanwhile
                await asyncio.sleep(0.2)
                true_s = (first + np.arange(50)) / 1000
                age_s = asyncio.get_running_loop().time() - began_s - true_s[-1]
                yield Block(("dp",), ("Pa",), began_s + true_s[np.newaxis], 1000.0, first, age_s=age_s)
            raise DriverError("overflow")

    seen = play(lasting(6), daq=Overwhelming("dp"))

    lost = round(1000 * np.diff(seen.values("daq")).max()) - 1
    assert lost > 3000 and seen.gaps[0].lost_samples == pytest.approx(lost, rel=0.01)
