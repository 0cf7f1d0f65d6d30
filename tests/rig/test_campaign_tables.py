import pytest

from daq_service.errors import InputError
from tests.support.basics import rig_from
from tests.support.campaigns import BASE, CLOSURES, TURBINE

PIPE = """[acoustic]
section = "circular"
diameter = 2
paths = [{elevation = 0.5, velocity = "a"}, {elevation = 1.5, velocity = "b"}]"""
GAUGE = TURBINE.replace("dp =", "inlet_pressure =")


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        (TURBINE + 'head = "h"', "efficiency.dp"),
        (TURBINE.replace("outlet_area = 0.3", ""), "efficiency.outlet_area"),
        (TURBINE + "inlet_elevation = 3", "efficiency.inlet_elevation"),
        (GAUGE, "efficiency.outlet_pressure"),
        (GAUGE + 'tailwater_level = "z"', "efficiency.inlet_elevation"),
        (GAUGE + 'outlet_pressure = "p"\ninlet_elevation = 1', "efficiency.outlet_elevation"),
        (TURBINE.replace('speed = "speed"', ""), "efficiency.speed"),
        (TURBINE + 'generator_power = "p"', "efficiency.torque"),
        (TURBINE + "generator_efficiency = 98", "efficiency.generator_efficiency"),
        (TURBINE + "latitude_deg = 45", "efficiency.gravity"),
        (TURBINE.replace('discharge = "flow"', ""), "efficiency.discharge"),
        (TURBINE.replace('"flow"', '"acoustic_discharge"'), "acoustic"),
        (TURBINE + '[channels.efficiency]\nunit = "%"', "channels.efficiency"),
        (TURBINE + '[channels.shaft]\nunit = "kW"', "shaft"),
        ('[index]\ndp = "taps"', "index"),
        (CLOSURES + "[index]", "index.dp"),
        (PIPE.replace("1.5", "2.5"), r"acoustic.paths\[2\].elevation"),
        (PIPE.replace("1.5", "0.5"), r"acoustic.paths\[2\].elevation"),
        (PIPE.replace('velocity = "a"', 'upstream_time = "a"'), r"acoustic.paths\[1\].downstream_time"),
        (PIPE.replace("diameter", "width"), "acoustic.diameter"),
        (PIPE + '\nscheme = "owirs"', "acoustic.scheme"),
        (TURBINE.replace('"head"', '"net_head"'), "efficiency.dp"),
        (TURBINE + '[comparison]\nmeters = "efficiency"', "comparison.meters"),
        (PIPE + "\n[average.acoustic_discharge_uncertainty]", "average.acoustic_discharge_uncertainty"),
        ('[average.flow]\n[channels.flow_mean]\nunit = "l/s"', "channels.flow_mean"),
        ("[waterway]\ntailrace_length = 600", "waterway.tailrace_depth"),
    ],
)
def test_a_mistake_names_its_key(tables, key):
    with pytest.raises(InputError, match=key):
        rig_from(BASE + tables)


def test_computed_channels_need_no_instrument():
    rig = rig_from(BASE + TURBINE.replace('"flow"', '"acoustic_discharge"') + PIPE + "\n[average.efficiency]")
    assert set(rig.channel_keys()) == {"a", "b", "head", "shaft", "friction", "speed"}
