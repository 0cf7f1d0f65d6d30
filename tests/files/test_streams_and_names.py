import numpy as np
import pytest
from numpy.testing import assert_array_equal

from daq_service.errors import InputError
from daq_service.files.read import read_blocks
from tests.support.basics import rig_from
from tests.support.data_files import saved

RIG = '[rig]\nname = "a"\n[water]\ndensity = 1000\n[pressure_time]\ndp = "dp"\npipe_factor = 3\n'
ROWS = "0,1,2\n1,3,4\n"


def test_channel_with_its_own_rate_is_its_own_stream(read, short_reads):
    rows = {n / 4: f"{n},{'NaN' if n == 7 else n}," for n in range(400)} | {n + 30.1: f",,{n}" for n in range(60)}
    found = read("time [s],a [Pa],b [Pa],'=flow []\n" + "".join(f"{time},{rows[time]}\n" for time in sorted(rows)))
    assert found["a"].stream == found["b"].stream != found["=flow"].stream
    assert_array_equal(found["a"].values, np.arange(400))
    assert np.flatnonzero(np.isnan(found["b"].values)).tolist() == [7]
    assert_array_equal(found["=flow"][2:], [np.arange(60) + 30.1, np.arange(60)])


def test_channel_in_every_second_row_has_half_the_rate(read):
    found = read("time [s],a,b\n" + "".join(f"{n},{n},{'' if n % 2 else n}\n" for n in range(20)))
    assert_array_equal(found["b"][2:], [np.arange(0, 20, 2)] * 2)


def test_streams_with_their_own_time_columns_take_turns(tmp_path):
    slow = [f"{n},{-n}" if n < 100 else "," for n in range(400)]
    content = "Time 1 [s],a,Time 2 [s],b\n" + "".join(f"{n / 4},{n},{slow[n]}\n" for n in range(400))
    blocks = list(read_blocks(saved(tmp_path, content)))
    assert [(block.names, block.time_s[0]) for block in blocks] == [
        (names, start_s) for start_s in range(0, 100, 10) for names in (("a",), ("b",))
    ]


def test_other_column_in_seconds_is_a_channel(read):
    assert_array_equal(read("time [s],a,run time [s],b\n0,1,50,2\n1,3,51,4\n")["b"].time_s, [0, 1])


def test_column_takes_the_name_of_its_channel(read):
    found = read("time [s],P_Gauge,dp [V]\n" + ROWS, rig_from(RIG + '[channels.dp]\ncolumn = "p gauge"\nunit = "kPa"'))
    assert {name: signal.values[0] for name, signal in found.items()} == {"dp": 1, "dp (2)": 2}


def test_missing_column_lists_those_present(read):
    with pytest.raises(InputError, match=r"'dp', which pressure_time.dp needs; it has 'p1', 'p2'.*column ="):
        read("time [s],p1 [Pa],p2 [Pa]\n" + ROWS, rig_from(RIG))


def test_pressure_without_any_unit_is_refused_with_the_cure(read):
    with pytest.raises(InputError, match=r"'dp' has no unit.*\[channels.dp\] with unit ="):
        read("time [s],dp,gate\n" + ROWS, rig_from(RIG))


def test_two_columns_of_one_name_are_told_apart_by_the_whole_heading(read):
    content = "time [s],dp [V],dp [Pa]\n" + ROWS
    with pytest.raises(InputError, match="2 columns answer to 'dp'"):
        read(content, rig_from(RIG))
    assert read(content, rig_from(RIG + '[channels.dp]\ncolumn = "dp [Pa]"'))["dp"].values[0] == 2


def test_needed_column_without_readings_is_refused(read):
    with pytest.raises(InputError, match="column 'dp' holds no readings"):
        read("time [s],dp [Pa],gate\n0,,2\n1,,4\n", rig_from(RIG))


@pytest.mark.parametrize(
    ("written", "unit"),
    [("KPA", "kPa"), ("mpa", "MPa"), ("mPa", "mPa"), ("MBAR", "mbar"), ("bar (g)", "bar"), ("mmWS", "mmH2O")],
)
def test_unit_is_known_in_any_letter_case(read, written, unit):
    assert read(f"time [s],dp [{written}],gate\n" + ROWS, rig_from(RIG))["dp"].unit == unit


@pytest.mark.parametrize("name", ["phase_A", "p_in", "dp_min", "p (upstream)", "ai[0]"])
def test_ending_that_may_be_part_of_the_name_is_no_unit(read, name):
    assert read(f"time [s],{name},gate\n" + ROWS)[name].unit == ""


def test_settings_come_from_the_rig_file(read):
    assert read("dp [Pa]\n1\n2\n", rig_from(RIG + '[file]\nrate = "2 kHz"'))["dp"].time_s[1] == 0.0005
