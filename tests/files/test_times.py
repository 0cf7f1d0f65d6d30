from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from daq_service.errors import InputError
from tests.support.basics import rig_from

RIG = '[rig]\nname = "a"\n[water]\ndensity = 1000\n[pressure_time]\ndp = "dp"\npipe_factor = 3\n'
SECONDS = np.arange(8) / 4


def record(heading, times):
    return f"{heading}\tdp [Pa]\n" + "".join(f"{time}\t{n}.5\n" for n, time in enumerate(times))


@pytest.mark.parametrize(
    "start", ["2024-03-04 12:59:59", "2024-03-04 23:59:59", "2024-12-31 23:59:59", "2024-02-29 11:59:59"]
)
@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("Timestamp", "%Y-%m-%dT%H:%M:%S.%fZ"),
        ("Zeit", "%d.%m.%Y %H:%M:%S,%f"),
        ("When", "%m/%d/%y %I:%M:%S.%f %p"),
        ("When", "%a %d-%b-%Y %H:%M:%S.%f"),
        ("When", "%B %d, %Y %H:%M:%S.%f"),
        ("Date\tTime", "%d/%m/%Y\t%H:%M:%S.%f"),
        ("Time", "%H:%M:%S.%f"),
        ("Time", "%I:%M:%S.%f %p"),
        ("Time", "%I:%M:%S.%f"),
        ("Time", "%M:%S.%f"),
    ],
)
def test_clock_times_count_from_the_first_row(read, heading, form, start):
    stamps = [(datetime.fromisoformat(start) + timedelta(seconds=s)).strftime(form) for s in SECONDS]
    assert_array_equal(read(record(heading, stamps))["dp"].time_s, SECONDS)


def test_zones_carry_the_time_over_the_end_of_summer_time(read):
    start = datetime(2024, 10, 27, 0, 59, 59, tzinfo=UTC)
    stamps = [(start + timedelta(seconds=s)).astimezone(timezone(timedelta(hours=2 if s < 1 else 1))) for s in SECONDS]
    assert_array_equal(read(record("time", [stamp.isoformat() for stamp in stamps]))["dp"].time_s, SECONDS)


def test_milliseconds_in_their_own_column_are_added(read):
    stamps = [f"12:00:{int(s):02}\t{s % 1 * 1000:.0f}" for s in SECONDS]
    assert_array_equal(read(record("Time\tms", stamps))["dp"].time_s, SECONDS)


def test_date_that_may_be_read_both_ways_asks_for_the_order(read):
    content = record("time", ["01/02/2024 10:00:00", "03/02/2024 10:00:00"])
    with pytest.raises(InputError, match=r"line 3: .*'03/02/2024'.*date_order"):
        read(content)
    assert read(content, date_order="dmy")["dp"].time_s[1] == 2 * 86400
    assert read(content, date_order="mdy")["dp"].time_s[1] == 60 * 86400


@pytest.mark.parametrize(
    ("heading", "per_second", "start_s"),
    [
        ("time [s]", 1, 17),
        ("Time (ms)", 1000, 17),
        ("t_ms", 1000, 0),
        ("elapsed [min]", 1 / 60, 0),
        ("Seconds", 1, -2),
        ("timestamp", 1, 1_711_544_370),
        ("timestamp", 1000, 1_711_544_370),
        ("Dauer [s]", 1, 0),
    ],
)
def test_plain_times_stay_as_they_are_in_seconds(read, heading, per_second, start_s):
    found = read(record(heading, (start_s + SECONDS) * per_second), rig_from(RIG))
    assert_allclose(found["dp"].time_s, start_s + SECONDS, rtol=1e-15)


@pytest.mark.parametrize(
    ("times", "unit"),
    [(np.arange(8) * 5, "ms"), (np.arange(8) * 0.005 / 60, "min"), (45378.5 + np.arange(8) * 0.005 / 86400, "d")],
)
def test_time_that_may_not_be_seconds_asks_for_its_unit(read, times, unit):
    with pytest.raises(InputError, match=r"'time' has no unit.*time_unit"):
        read(record("time", times), rig_from(RIG))
    assert_allclose(np.diff(read(record("time", times), time_unit=unit)["dp"].time_s), 0.005, atol=2e-6)


def test_quick_time_without_a_unit_is_in_seconds(read):
    assert read(record("time", np.arange(8) / 200), rig_from(RIG))["dp"].time_s[1] == 0.005


def test_temperature_is_not_taken_for_the_time(read):
    found = read("T [degC],t,dp [Pa]\n10.1,0.00,1\n10.2,0.01,2\n")
    assert_array_equal([found["T"].values, found["T"].time_s], [[10.1, 10.2], [0, 0.01]])


def test_file_without_time_needs_a_rate(read):
    content = "dp [Pa]\n1,5\nNaN\n3,5\n"
    with pytest.raises(InputError, match=r"no column is known to be the time; it has 'dp'.*rate"):
        read(content)
    assert_array_equal(read(content, rate=4)["dp"][2:], [[0, 0.25, 0.5], [1.5, np.nan, 3.5]])


def test_misspelt_time_column_lists_the_columns(read):
    with pytest.raises(InputError, match="no column is called 'tme'; it has 'time', 'dp'"):
        read(record("time [s]", SECONDS), time_column="tme")


@pytest.mark.parametrize("line", [3, 30, 47, 48, 49, 90])
def test_step_back_is_refused_with_its_line(read, short_reads, line):
    times = np.arange(100.0)
    times[line - 2] -= 1.5
    with pytest.raises(InputError, match=f"line {line}: the time steps back"):
        read(record("time [s]", times))


@pytest.mark.parametrize("times", [[0, 1, 1, 2], [0, 1, 1, 5, 5, 7, 7, 20, 20, 23]])
def test_one_time_with_two_readings_is_refused(read, times):
    with pytest.raises(InputError, match="line 4: the time does not increase: 1 s comes twice"):
        read(record("time [s]", times))


@pytest.mark.parametrize(("rate_hz", "tick_s"), [(200, 1), (200, 0.1), (250, 0.01), (1024, 0.001), (400, 0.001)])
def test_rounded_stamps_are_spread_evenly(read, monkeypatch, rate_hz, tick_s):
    monkeypatch.setattr("daq_service.files.text.CHARACTERS_PER_READ", 10_000)
    monkeypatch.setattr("daq_service.files.timeline._WINDOW_ROWS", 2000)
    true_s = np.arange(6000) / rate_hz
    stamps = np.floor((true_s + 0.3701) / tick_s) * tick_s
    time_s = read(record("time [s]", [f"{stamp:.3f}" for stamp in stamps]))["dp"].time_s
    assert_allclose(time_s - time_s[0], true_s, atol=0.3 / rate_hz)
    assert_allclose(np.diff(time_s), 1 / rate_hz, rtol=1e-3)


def test_gap_among_rounded_stamps_stays_a_gap(read):
    true_s = np.delete(np.arange(3000) / 100, np.s_[1200:1500])
    assert_allclose(read(record("time [s]", np.floor(true_s)))["dp"].time_s, true_s, atol=1e-6)


def test_rows_lost_within_a_tick_are_not_spread_over(read):
    content = record("time [s]", np.floor(np.delete(np.arange(3000) / 100, np.s_[1210:1250])))
    with pytest.raises(InputError, match=r"the time does not increase.*no even rate"):
        read(content)


def test_single_lost_samples_are_not_taken_for_rounding(read):
    kept = np.arange(2000)[np.random.default_rng(1).random(2000) > 0.05]
    assert_array_equal(read(record("time [ms]", kept))["dp"].time_s, kept / 1000)


def test_stamps_too_coarse_to_show_the_rate_take_the_stated_one(read):
    content = record("time", ["27.03.2024 12:59"] * 300 + ["27.03.2024 13:00"] * 300)
    with pytest.raises(InputError, match=r"line 3: .*rate = "):
        read(content)
    assert_allclose(read(content, rate=50)["dp"].time_s, np.arange(600) / 50, atol=1e-9)


def test_stated_rate_must_fit_the_stamps(read):
    with pytest.raises(InputError, match="50 Hz does not fit"):
        read(record("time [s]", np.arange(2000) // 100), rate=50)


def test_seconds_of_the_day_run_on_past_midnight(read, short_reads):
    content = "time [s],p [Pa]\n" + "".join(f"{(86390 + n / 4) % 86400},{n}\n" for n in range(300))
    assert read(content)["p"].time_s.tolist() == [86390 + n / 4 for n in range(300)]
