import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.errors import InputError
from daq_service.rig.channels import ChannelSettings
from tests.support.basics import rig_from
from tests.support.channels import rig_with

LOOP = 'range = ["-50 kPa", "150 kPa"]; signal_range = ["4 mA", "20 mA"]'
METHOD = '[water]; density = 1000; [pressure_time]; pipe_factor = 3; dp = ["%s"]'


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('unit = "kPa"; range = [0, 100]; signal_range = [0, 10]', 'x.range: a bare number is in SI.*"100 kPa"'),
        ('unit = "%"; range = [0, 100]; signal_range = [0, 10]', 'x.range: .*"100 %"'),
        ('unit = "degC"; range = [0, "50 degC"]; signal_range = [0, 10]', 'x.range: .*"0 degC"'),
        ('unit = "Pa"; signal = "current"; range = [0, 1]; signal_range = [4, 20]', 'signal_range: .*"20 mA"'),
        ('range = ["0 m", "1 m"]; signal_range = [4, 20]', 'signal_range: .*volts.*"20 mA"'),
        ('range = ["0 m", "1 m"]; signal_range = "4-20 mA"', "signal_range: must be two values"),
        (LOOP + "; uncertainty = 0.1", 'x.uncertainty: .*"0.1 kPa"'),
        (LOOP + '; uncertainty = "-1 %"', "x.uncertainty: must be zero or more"),
        (LOOP + '; uncertainty = "1 m"', "x.uncertainty: 'm' cannot be converted to kPa"),
        ('uncertainty = "1 % FS"', "x.uncertainty: .*needs the channel's range"),
        ('range = ["0 kPa", "1 kPa"]', "x.signal_range: is missing"),
        ("signal_range = [0, 10]", "x.range: is missing"),
        ("range = [0, 1]; signal_range = [0, 10]", "x.unit: is missing"),
        ('range = ["1 m", "1 m"]; signal_range = [0, 10]', "x.range: its ends must differ"),
        ('range = ["0 m", inf]; signal_range = [0, 10]', "x.range: both ends must be finite"),
        ('range = "5 m"; signal_range = [0, 10]', "x.range: must be two values"),
        (LOOP + '; fault = ["21 mA", "3 mA"]', "x.fault: .*lower value first"),
        (LOOP + "; polynomial = [0, 1]", 'x.signal_unit: is missing; add signal_unit = "mA" or "A"'),
        ('unit = "m"; polynomial = [3]', "x.polynomial: must depend on the signal"),
        ('unit = "m"; polynomial = [0, 1]; square_root = true', "x.square_root: .*remove square_root"),
        ('unit = "kPa"', "x.unit: the instrument gives V"),
        ('signal_unit = "mA"', "x.signal_unit: needs a scaling"),
        ('frozen_within = "1 mV"', "x.frozen_after: is missing"),
        ('model = "hbm_t21"', "x.model: .*did you mean 'hbm_t12'"),
        ('model = "yokogawa_ejx110a"', "x.range: is missing; give the pressures at 4 and 20 mA"),
        ('model = "honeywell_fp2000"; range = ["0 bar", "1 bar"]', "x.signal_range: is missing; copy both"),
        ("dampng = 1", "x.dampng: unknown key; did you mean 'damping'"),
        ('wirring = "rse"', "x.wirring: unknown key; did you mean 'wiring'"),
        ('wiring = "star"; delay = "1 m"', "x.wiring: .*; channels.x.delay: "),
    ],
)
def test_a_mistake_names_the_key_and_the_cure(keys, message):
    with pytest.raises(InputError, match=message):
        rig_with(keys)


@pytest.mark.parametrize("key", ['saturation = ["0 kPa", "50 kPa"]', "fault = [0, 5e4]", 'uncertainty = "20 Pa"'])
def test_the_unit_of_a_files_column_is_never_guessed_from_its_limits(key):
    with pytest.raises(InputError, match=r"x.unit: is missing"):
        rig_with(key, None)


NI = '[instruments.daq]; driver = "nidaqmx"; '
TAPE = 'driver = "replay"; file = "a.csv"; '


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ('[instruments.daq]; driver = "nidaq"', "daq.driver: .*did you mean 'nidaqmx'"),
        ("[instruments.daq]; rate = 1", "daq.driver: is missing.*modbus"),
        ('[instruments]; driver = "replay"', r"under \[instruments.NAME\]"),
        ('[[instruments]]; driver = "replay"', "must be named tables"),
        ('[instruments."a/b"]; ' + TAPE, "name an instrument with"),
        (NI, "instruments.daq: has no channel"),
        (NI + 'rat = 5; [channels.x]; instrument = "daq"; source = "ai0"', "daq.rat: unknown key; did you mean 'rate'"),
        (NI + '[channels.x]; instrument = "dag"', "x.instrument: .*did you mean 'daq'"),
        (NI + '[channels.x]; instrument = "daq"', "x.source: is missing"),
        (NI + '[channels.x]; source = "ai0"', "x.instrument: is missing"),
        ('[channels.time]; unit = "s"', "choose another name"),
        ("[instruments.a]; " + TAPE + "[instruments.b]; " + TAPE, "instruments.b: a rig replays one file"),
        ("[instruments.a]; " + TAPE + "speed = 0", "a.speed: must be greater than 0"),
    ],
)
def test_instruments_and_channels_must_fit_each_other(tables, message):
    with pytest.raises(InputError, match=message):
        rig_from('[rig]\nname = "bench"\n' + tables.replace("; ", "\n"))


def test_a_channel_that_the_analysis_uses_must_exist_and_be_of_its_kind():
    with pytest.raises(InputError, match=r"pressure_time.dp: there is no \[channels.xx\]; did you mean 'x'"):
        rig_with(LOOP, tables=METHOD % "xx")
    with pytest.raises(InputError, match=r"x.unit: pressure_time.dp needs a unit like Pa, but 'x' is in V"):
        rig_with("", tables=METHOD % "x")


def test_a_key_that_both_declare_reaches_the_driver_too_with_the_models_default():
    source = rig_with('model = "hbm_t12"; range = ["-1 kN*m", "1 kN*m"]', "ctr0").channels["x"].input

    assert (source.signal, source.signal_range) == ("frequency", (5000, 15000))


def test_a_model_supplies_no_figure_that_is_not_known():
    channel = rig_with('model = "yokogawa_ejx110a"; range = [0, 1000]').channels["x"]

    assert (channel.unit, channel.damping, channel.delay, channel.uncertainty_at(1)) == ("Pa", None, 0, None)


@pytest.mark.parametrize(
    ("stated", "expected_kpa"),
    [
        ('"0.1 %"', 0.04),
        ('"20 Pa"', 0.02),
        ('"0.1 % FS"', 0.15),
        ('"0.1 % of span"', 0.2),
        ('["0.1 %", "30 Pa"]', 0.05),
    ],
)
def test_uncertainty_is_of_the_reading_of_the_scale_or_absolute(stated, expected_kpa):
    channel = rig_with(f"{LOOP}; uncertainty = {stated}").channels["x"]

    assert channel.uncertainty_at(-40) == pytest.approx(expected_kpa)


def test_a_temperature_uncertainty_is_a_difference():
    assert rig_with('unit = "K"; uncertainty = "0.2 degC"', None).channels["x"].uncertainty_at(283) == 0.2


VALUES = ["0", "-1", "nan", "inf", "true", '""', '"x"', '"1 kPa"', '"1e999 V"', '"hbm_t12"', "[]", "[0, 1]", "{a = 1}"]
VALUES += ["[[1], 2]", '["0 m", "1 V"]', '["4 mA", "20 mA"]', "1979-05-27", "1" + "0" * 400]


@pytest.mark.parametrize("base", ["", LOOP, 'unit = "m"; polynomial = [0, 1]'])
@given(st.dictionaries(st.sampled_from(list(ChannelSettings.model_fields)[1:]), st.sampled_from(VALUES), max_size=2))
def test_any_value_is_taken_or_refused_in_one_line(base, changes):
    keys = dict(line.split(" = ") for line in base.split("; ") if line) | changes
    try:
        assert "x" in rig_with("\n".join(f"{key} = {value}" for key, value in keys.items())).channels
    except InputError as error:
        assert "channels.x" in str(error)
        assert "\n" not in str(error)
