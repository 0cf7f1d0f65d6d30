import socket
import threading
from contextlib import ExitStack

import grpc
import nidaqmx
import numpy as np
import pytest
from nidaqmx.constants import AcquisitionType, BridgeUnits, LineGrouping, SampClkOverrunBehavior
from nidaqmx.errors import DaqError
from nidaqmx.stream_readers import AnalogMultiChannelReader, CounterReader, DigitalMultiChannelReader

from simulators import Clock, NiServer
from tests.support.basics import wait_until

SHARED = "/Dev1/ai/SampleClock"


class HandClock(Clock):
    time_s = 0.0

    def now_s(self):
        return self.time_s


class Bench:
    """A server whose time moves only when the test says so, and real nidaqmx tasks on it."""

    def __init__(self, stack, signals, **options):
        self.stack, self.clock = stack, HandClock()
        self.server = stack.enter_context(NiServer(signals, clock=self.clock, **options))
        self.channel = stack.enter_context(grpc.insecure_channel(self.server.url.removeprefix("grpc://")))

    def task(self):
        return self.stack.enter_context(nidaqmx.Task(grpc_options=nidaqmx.GrpcSessionOptions(self.channel, "")))

    def voltage_task(self, terminals="Dev1/ai0", rate_hz=1000):
        task = self.task()
        task.ai_channels.add_ai_voltage_chan(terminals, min_val=-10, max_val=10)
        return started(task, rate_hz)


def started(task, rate_hz=1000, source=""):
    task.timing.cfg_samp_clk_timing(rate_hz, source=source, sample_mode=AcquisitionType.CONTINUOUS)
    task.start()
    return task


def read(task, count, timeout=0.0):
    values = np.zeros((task.number_of_channels, count))
    AnalogMultiChannelReader(task.in_stream).read_many_sample(values, count, timeout)
    return values


def error_code(call, *arguments):
    with pytest.raises(DaqError) as raised:
        call(*arguments)
    return raised.value.error_code


@pytest.fixture
def bench():
    with ExitStack() as stack:
        yield lambda signals, **options: Bench(stack, signals, **options)


def test_analog_channels_read_their_signals_in_their_units(bench):
    rig = bench({"Dev1/ai0": lambda t: t, "Dev1/ai1": 0.012, "Dev1/ai2": 0.002, "Dev1/ai3": 50.0})
    task = rig.task()
    task.ai_channels.add_ai_voltage_chan("Dev1/ai0")
    task.ai_channels.add_ai_current_chan("Dev1/ai1", min_val=0, max_val=0.022)
    task.ai_channels.add_ai_bridge_chan("Dev1/ai2", min_val=-5, max_val=5, units=BridgeUnits.MILLIVOLTS_PER_VOLT)
    task.ai_channels.add_ai_voltage_chan("dev1/AI3", min_val=-10, max_val=10)
    started(task)
    rig.clock.time_s = 1
    read(task, 100)
    values = read(task, 100)
    assert values[0] == pytest.approx(np.arange(100, 200) / 1000)
    assert values[1:, 0] == pytest.approx([0.012, 2.0, 10.5])


@pytest.mark.parametrize(("asked_hz", "given_hz"), [(100, 50_000 / 31), (2100, 50_000 / 23), (2000, 2000)])
def test_rate_is_coerced_like_a_delta_sigma_modules(bench, asked_hz, given_hz):
    rig = bench({"Dev1/ai0": 0.0}, timebase_hz=50_000, largest_divisor=31)
    assert rig.voltage_task(rate_hz=asked_hz).timing.samp_clk_rate == pytest.approx(given_hz)


def test_counters_and_lines_follow_the_analog_clock_and_counts_wrap(bench):
    signals = {"Dev1/ai0": lambda t: t, "Dev1/ctr0": 500.0, "Dev1/port0/line2": lambda t: t > 5.0495}
    rig = bench(signals, first_count=2**32 - 10)
    counter, lines = rig.task(), rig.task()
    counter.ci_channels.add_ci_count_edges_chan("Dev1/ctr0")
    lines.di_channels.add_di_chan("Dev1/port0/line2", line_grouping=LineGrouping.CHAN_PER_LINE)
    started(counter, source=SHARED), started(lines, source=SHARED)
    rig.clock.time_s = 5
    assert counter.in_stream.avail_samp_per_chan == 0
    analog = rig.voltage_task()
    rig.clock.time_s = 6
    counts, states = np.zeros(100, np.uint32), np.zeros((1, 100), np.uint32)
    CounterReader(counter.in_stream).read_many_sample_uint32(counts, 100)
    DigitalMultiChannelReader(lines.in_stream).read_many_sample_port_uint32(states, 100)
    assert (counts[0], counts[-1]) == (2**32 - 10, 40)
    assert states[0].tolist() == [0] * 50 + [4] * 50
    assert read(analog, 100)[0, 50] == pytest.approx(5.05)


@pytest.mark.parametrize(
    ("behaviour", "stalled_hz"),
    [(None, None), (SampClkOverrunBehavior.REPEAT_LAST_SAMPLE, 1e4), (SampClkOverrunBehavior.RETURN_SENTINEL_VALUE, 0)],
)
def test_stalled_frequency_signal(bench, behaviour, stalled_hz):
    rig = bench({"Dev1/ai0": 0.0, "Dev1/ctr0": lambda t: np.where(t < 0.0095, 1e4, 0)})
    task = rig.task()
    channel = task.ci_channels.add_ci_freq_chan("Dev1/ctr0", min_val=5e3, max_val=15e3)
    if behaviour:
        channel.ci_samp_clk_overrun_behavior = behaviour
    started(task, source=SHARED), rig.voltage_task()
    rig.clock.time_s = 1
    hertz, reader = np.zeros(20), CounterReader(task.in_stream)
    if behaviour:
        reader.read_many_sample_double(hertz, 20)
        assert hertz.tolist() == [1e4] * 10 + [stalled_hz] * 10
    else:
        assert error_code(reader.read_many_sample_double, hertz, 20) == -201314


def test_slow_reader_overflows_the_buffer_and_a_restart_cures_it(bench):
    rig = bench({"Dev1/ai0": lambda t: t / 10})
    task = rig.voltage_task()
    rig.clock.time_s = 10.1
    assert error_code(read, task, 10) == -200279
    task.stop(), task.start()
    assert read(task, 1)[0, 0] == pytest.approx(1.01)


def test_time_out_hands_over_the_samples_that_came(bench):
    rig = bench({"Dev1/ai0": 1.0})
    task = rig.voltage_task()
    rig.clock.time_s = 0.0295
    with pytest.raises(nidaqmx.DaqReadError) as raised:
        read(task, 100, timeout=0.02)
    assert (raised.value.error_code, raised.value.samps_per_chan_read) == (-200284, 30)


def test_drifting_clock_gives_more_samples_than_its_rate_says(bench):
    rig = bench({"Dev1/ai0": 0.0})
    task = rig.voltage_task()
    rig.server.inject("drift", 1000)
    rig.clock.time_s = 8.0005
    assert (task.timing.samp_clk_rate, task.in_stream.avail_samp_per_chan) == (1000, 8009)


@pytest.mark.parametrize(
    ("fault", "value", "code"), [("overflow", True, -200279), ("unplugged", True, -88709), ("error", -50405, -50405)]
)
def test_faults_surface_as_nis_errors_and_pass(bench, fault, value, code):
    rig = bench({"Dev1/ai0": 1.0})
    task = rig.voltage_task()
    rig.server.inject(fault, value)
    assert error_code(read, task, 1) == code
    task.stop()
    rig.server.mend()
    assert read(rig.voltage_task(), 1) == 1.0


def test_saturation_pins_one_terminal(bench):
    rig = bench({"Dev1/ai0": 1.0, "Dev1/ai1": 2.0})
    rig.server.inject("saturation", {"Dev1/ai1": 10.0})
    assert read(rig.voltage_task("Dev1/ai0:1"), 1).ravel().tolist() == [1.0, 10.0]


def test_silence_holds_a_call_until_it_is_mended(bench):
    rig = bench({"Dev1/ai0": 1.0})
    task, answers = rig.voltage_task(), []
    rig.server.inject("silence")
    reader = threading.Thread(target=lambda: answers.append(read(task, 1)))
    reader.start()
    reader.join(0.1)
    assert not answers
    rig.server.mend("silence")
    assert wait_until(lambda: answers) == [1.0]
    reader.join()


def test_wrong_names_and_taken_terminals_are_refused(bench, monkeypatch):
    monkeypatch.setattr("simulators.ni_device._ABANDONED_AFTER_S", 1e9)
    rig = bench({"Dev1/ai0": 1.0})
    rig.voltage_task()
    assert [error_code(rig.voltage_task, name) for name in ("Dev2/ai0", "Dev1/ai9", "Dev1/ai0")] == [
        -200220,
        -200170,
        -50103,
    ]


def test_task_of_a_killed_client_gives_way(bench, monkeypatch):
    monkeypatch.setattr("simulators.ni_device._ABANDONED_AFTER_S", 0)
    rig = bench({"Dev1/ai0": 1.0})
    rig.voltage_task()
    successor = rig.voltage_task()
    assert rig.server.task_names == [successor.name]


def test_busy_port_is_refused_with_its_cause():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(OSError, match="choose a free port"):
        NiServer({}, f"grpc://127.0.0.1:{taken.getsockname()[1]}").start()
