import pytest

from daq_service.units import conversion
from drivers.registry import GROUP, driver_names, find_driver
from tests.support.basics import rig_from
from tests.support.driving import first_block
from tests.support.wires import Listener


async def test_the_guides_driver_is_found_through_its_entry_point_and_reads(guide_rig):
    barometer = Listener("tcp", lambda query, send: send(b"1013.25\r\n" if query == b"PRES?\n" else b"ERR\r\n"))
    await barometer.plug()
    rig = rig_from('[rig]\nname = "r"\n' + guide_rig.replace("host =", f"port = {barometer.port}\nhost ="))
    block = await first_block(rig.new_driver("weather"))
    await barometer.unplug()
    assert "barometer" in driver_names()
    assert block.names == ("air_pressure",)
    assert conversion(block.units[0], rig.channels["air_pressure"].unit)(block.values[0, 0]) == pytest.approx(101.325)


def test_an_unknown_driver_is_a_lookup_error():
    with pytest.raises(LookupError, match="no driver 'modbsu'"):
        find_driver("modbsu")


@pytest.mark.parametrize(
    ("code", "message"),
    [("import absent_vendor_package", "does not load.*absent_vendor_package"), ("class Meter: ...", "lacks settings")],
)
def test_a_broken_package_is_named(install, code, message):
    install("broken", code, {GROUP: {"meter": "broken:Meter"}})
    with pytest.raises(LookupError, match=message):
        find_driver("meter")


def test_a_name_cannot_be_taken_over_or_shared(install):
    for module in ("one", "two"):
        install(module, "", {GROUP: {"modbus": f"{module}:Meter", "meter": f"{module}:Meter"}})
    assert find_driver("modbus").__module__ == "drivers.modbus.driver"
    with pytest.raises(LookupError, match="several packages"):
        find_driver("meter")
