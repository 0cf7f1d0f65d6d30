import pytest

from daq_service import InputError, load_rig
from daq_service.units import parse_quantity

GOOD = """[rig]
name = "unit-1"  # Süd
[water]
temperature = "10 °C"
[pressure_time]
dp = ["dp"]
[[pressure_time.segments]]
length = "69 ft"
diameter = 3.2
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_rig_file_as_editors_save_it(tmp_path, encoding, line_end):
    (tmp_path / "rig.toml").write_bytes(GOOD.replace("\n", line_end).encode(encoding))
    rig = load_rig(tmp_path / "rig.toml")
    assert (rig.water.temperature, rig.pressure_time.segments[0].length) == pytest.approx((283.15, 21.0312))
    assert rig.storage.directory == tmp_path / "data"


@pytest.mark.parametrize(
    ("right", "wrong", "key", "cure"),
    [
        ("length", "lenght", "pressure_time.segments[1].lenght", "did you mean 'length'"),
        ("[water]", "[watre]", "watre", "did you mean 'water'"),
        ('"10 °C"', "10", "water.temperature", '"10 degC"'),
        ("69 ft", "69 kg", "pressure_time.segments[1].length", "cannot be converted to m"),
        ("69 ft", "21,5 m", "pressure_time.segments[1].length", "decimal point"),
        ("69 ft", "9 m**9**9**9", "pressure_time.segments[1].length", "not a known unit"),
        ("3.2", "-3.2", "pressure_time.segments[1].diameter", "greater than 0"),
        ("3.2", "3200", "pressure_time.segments[1].diameter", '"3200 mm"'),
        ("10 °C", "10 C", "water.temperature", "degC"),
        ('dp = ["dp"]', 'dp = "dp"\ngate = "dp"', "pressure_time.gate", "one of the pressures"),
        ("3.2", "nan", "pressure_time.segments[1].diameter", "finite"),
        ('dp = ["dp"]', "", "pressure_time.dp", "name the channels"),
        ('dp = ["dp"]', 'dp = "dp"\nfriction = "quasi_steady"', "pressure_time.roughness", "0 if smooth"),
        ('dp = ["dp"]', 'dp = "dp"\nfriction = "linear"', "pressure_time.friction", "'unsteady'"),
        ("unit-1", "unit/#", "rig.name", "MQTT"),
        ("3.2", "3,2", "line 9", "decimal point"),
    ],
)
def test_mistake_names_the_file_the_key_and_the_cure(tmp_path, right, wrong, key, cure):
    (tmp_path / "rig.toml").write_text(GOOD.replace(right, wrong), encoding="utf-8")
    with pytest.raises(InputError) as caught:
        load_rig(tmp_path / "rig.toml")
    assert str(caught.value).startswith(str(tmp_path / "rig.toml"))
    assert key in str(caught.value)
    assert cure in str(caught.value)


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("1 psi", "Pa", 6894.757),
        ("50 degF", "K", 283.15),
        ("600 rpm", "Hz", 10),
        ("6.283185 rad/s", "Hz", 1),
        ("3 Nm", "N*m", 3),
        ("1 m³/s", "l/s", 1000),
        ("3600 m3/h", "m^3/s", 1),
        ("0.2 %", "", 0.002),
    ],
)
def test_units(text, unit, expected):
    assert parse_quantity(text, unit) == pytest.approx(expected)


def test_rate_as_data_sheets_write_it():
    assert (parse_quantity("2 kS/s", "Hz"), parse_quantity("500 S/s", "Hz")) == (2000, 500)
