import json

import numpy as np
import pytest
from pytest import approx

from daq_service.errors import InputError
from tests.support.basics import codes, invoke, rig_from

HERTZ = np.linspace(500, 3900, 12)
LITRES = 0.0000003 * HERTZ**2 + 0.191448 * HERTZ + 1.318646  # the Roorkee flow meter


@pytest.fixture
def table(tmp_path):
    def write(header, *columns, name="readings.csv"):
        np.savetxt(
            tmp_path / name, np.column_stack(np.broadcast_arrays(*columns)), "%.12g", ",", header=header, comments=""
        )
        return tmp_path / name

    return write


def calibrate(*arguments):
    return invoke("calibrate", *arguments).stdout


def codes_of(*arguments):
    return codes(json.loads(calibrate(*arguments, "--json")))


@pytest.mark.parametrize("unit", ["l/s", "L/S", "KPA", "%", "degC", ""])
def test_the_printed_lines_work_in_a_rig_file(table, unit):
    path = table(f"Meter [HZ],Reference [{unit}]", HERTZ, LITRES + 0.02 * (-1) ** np.arange(12))
    text = calibrate(path, "--degree", 2, "--channel", "em flow", "--reference-uncertainty", "0.1 %")
    channel = rig_from('[rig]\nname = "lab"\n' + text.partition("# For the rig file")[2]).channels["em flow"]
    assert (channel.unit, channel.signal_unit) == ({"L/S": "l/s", "KPA": "kPa"}.get(unit, unit), "Hz")
    assert channel.to_value(3231.9) == approx(623.19, abs=0.02)
    assert channel.calibrated_range == approx((LITRES[0], LITRES[-1]), abs=0.03)
    assert channel.uncertainty.of_reading == approx(0.001) and 0.04 < channel.uncertainty.absolute < 0.08


def test_residuals_outliers_and_a_degree_that_is_too_low(table):
    slipped = table("reading,reference", HERTZ, LITRES + (np.arange(12) == 4) + 0.01 * np.sin(HERTZ))
    points = json.loads(calibrate(slipped, "--degree", 2, "--json"))["points"]
    assert [point["outlier"] for point in points] == [number == 4 for number in range(12)]
    assert points[4]["residual"] == approx(points[4]["reference"] - points[4]["fitted"])
    assert codes_of(table("reading,reference", HERTZ, LITRES)) == {"reference", "misfit", "unit"}
    assert "incomplete" in codes_of(table("reading,reference", HERTZ, np.where(HERTZ == 500, np.nan, LITRES)))


def test_a_weighing_tank_calibrates_a_flow_meter(table, tmp_path):
    # At 20 degC water weighs 998.2067 kg/m^3, and the air bears 0.105 % of it.
    time_s = 20_000 / LITRES
    weighed_kg = LITRES * 0.9982067 * (time_s + 0.02) / 1.001052
    header = "mass before [KG],mass after [kg],time [S],temperature [DEGC],reading [Hz]"
    runs = table(header, 490, 490 + weighed_kg, time_s, 20, HERTZ)
    fillings = table("mass,time,diversions,reading", 500 * np.array([60.02, 60.2]), 60, [1, 10], 2600, name="short.csv")
    rig = tmp_path / "rig.toml"
    rig.write_text('rig = {name = "lab"}\n[gravimetric.uncertainty]\nweighing = {weights = "0.01 %", tank = "0.1 %"}')
    arguments = runs, "--gravimetric", "--diverter", fillings, "--config", rig, "--degree", 2
    body = json.loads(calibrate(*arguments, "--json"))
    assert body["polynomial"] == approx([1.318646e-3, 0.191448e-3, 0.0000003e-3], rel=1e-5)
    assert body["gravimetric"]["timing_error_s"] == approx(0.02)
    assumed = {line["source"]: line["assumed"] for line in body["gravimetric"]["budget"]}
    assert assumed["diverter"] and not assumed["weighing: tank"]
    assert body["uncertainty"]["of_reading"] == body["gravimetric"]["relative_uncertainty"]
    assert "diverter (Type B, assumed)" in calibrate(*arguments)


@pytest.mark.parametrize(
    ("header", "columns", "arguments", "cause"),
    [
        ("a,b", (HERTZ, LITRES), [], "--reading.*a, b"),
        ("a,b", (HERTZ, LITRES), ["--reading", "a", "--reference", "A"], "same column"),
        ("reading,reference", (HERTZ[:3], LITRES[:3]), ["--degree", 2], "needs 4 readings"),
        ("reading,reference", (1.0, LITRES), [], "different signals"),
        ("reading,reference", (HERTZ, 1.0), [], "never changes"),
        ("reading,reference [Pa]", (HERTZ, LITRES), ["--reference-uncertainty", "2 m"], "cannot be converted"),
        ("reading,mass,time", (HERTZ, LITRES, 60), ["--gravimetric"], "temperature or density"),
        ("reading,mass,time,temperature", (HERTZ, LITRES, 60, 20), ["--gravimetric"], "degC"),
        ("reading,mass,time,density", (HERTZ, -LITRES, 60, 998), ["--gravimetric"], "above zero"),
    ],
)
def test_bad_input_names_its_cause(table, header, columns, arguments, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(table(header, *columns), *arguments)
