import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.acquisition.latest import Latest
from daq_service.acquisition.ring_buffer import RingBuffer
from daq_service.samples import Channel, Flag, Gap, Samples

WIDTHS = {"fast": 3, "slow": 1}


def block(stream, first, count):
    """Samples whose values and flags follow from their times."""
    time_s = np.arange(first, first + count, dtype=float)
    values = time_s * np.arange(2, WIDTHS[stream] + 2)[:, np.newaxis]
    channels = tuple(Channel(f"{stream}{row}", "Pa") for row in range(WIDTHS[stream]))
    return Samples(stream, channels, time_s, values, (values % 7).astype(np.uint8))


def accounted_for(items):
    """Check that every sample came once and unchanged, or lies in a gap; return how many each stream had."""
    counts = dict.fromkeys(WIDTHS, 0)
    for item in items:
        first = counts[item.stream]
        if isinstance(item, Gap):
            assert (item.start_s, item.end_s) == (first, first + item.lost_samples - 1)
            counts[item.stream] += item.lost_samples
        else:
            expected = block(item.stream, first, len(item.time_s))
            assert item.channels == expected.channels
            for part in ("time_s", "values", "flags"):
                assert np.array_equal(getattr(item, part), getattr(expected, part))
            counts[item.stream] += len(item.time_s)
    return counts


@given(st.lists(st.tuples(st.sampled_from([*WIDTHS]), st.integers(0, 70), st.booleans()), max_size=40))
def test_every_sample_reaches_each_reader_unchanged_or_is_counted_in_a_gap(steps):
    ring = RingBuffer(capacity_bytes=1800)
    eager, idle = ring.reader(), ring.reader()
    written, items = dict.fromkeys(WIDTHS, 0), []
    for stream, count, reads in steps:
        ring.write(block(stream, written[stream], count))
        written[stream] += count
        items += eager.read() if reads else []

    assert accounted_for(items + eager.read()) == written
    assert accounted_for(idle.read()) == written


def test_blocks_come_in_the_order_written_and_a_slow_reader_costs_the_others_nothing():
    ring = RingBuffer(capacity_bytes=9000)
    prompt, slow = ring.reader(), ring.reader()
    for step in range(100):
        ring.write(block("fast", 10 * step, 10))
        ring.write(block("slow", step, 1))
        assert [(type(item), item.stream) for item in prompt.read()] == [(Samples, "fast"), (Samples, "slow")]

    gaps = [item for item in slow.read() if isinstance(item, Gap)]
    assert [gap.stream for gap in gaps] == ["fast", "slow"]
    assert all("overrun" in gap.cause for gap in gaps)


def test_a_new_reader_can_start_before_the_trigger():
    ring = RingBuffer()
    for first in range(0, 100, 10):
        ring.write(block("fast", first, 10))

    assert ring.reader().read() == []
    assert [item.time_s[0] for item in ring.reader(history_s=25).read()] == [70, 80, 90]
    assert len(ring.reader(history_s=1e9).read()) == 10


def test_backlog_is_that_of_the_slowest_open_reader():
    ring = RingBuffer(capacity_bytes=9000)
    first, second = ring.reader(), ring.reader()
    ring.write(block("slow", 0, 250))
    first.read()
    assert ring.backlog == pytest.approx(0.5)

    second.close()
    assert ring.backlog == 0


def test_one_read_is_bounded():
    ring = RingBuffer()
    reader = ring.reader()
    for first in range(0, 100, 10):
        ring.write(block("fast", first, 10))

    assert [len(reader.read(max_values=160)) for _ in range(4)] == [4, 4, 2, 0]


def test_a_reader_in_another_thread_never_sees_a_half_written_block():
    ring = RingBuffer(capacity_bytes=20_000)
    reader, items = ring.reader(), []

    def consume():
        while not items or isinstance(items[-1], Gap) or items[-1].time_s[-1] < 49_999:
            items.extend(reader.read(timeout_s=30))

    thread = threading.Thread(target=consume)
    thread.start()
    for first in range(0, 50_000, 50):
        ring.write(block("fast", first, 50))
    thread.join()

    assert accounted_for(items)["fast"] == 50_000


def test_closing_wakes_a_waiting_reader():
    reader = RingBuffer().reader()
    threading.Timer(0.01, reader.close).start()

    assert reader.read(timeout_s=1000) == []


def test_latest_has_no_value_for_a_faulty_sample():
    latest = Latest()
    channels = (Channel("dp", "Pa"), Channel("torque", "N*m"))
    flags = np.array([[0, 0], [0, Flag.FAULT]], np.uint8)
    latest.update(Samples("daq", channels, np.arange(2.0), np.array([[1, 2], [3, np.nan]]), flags))

    assert {name: (one.value, one.flags) for name, one in latest.readings().items()} == {
        "dp": (2, Flag(0)),
        "torque": (None, Flag.FAULT),
    }
