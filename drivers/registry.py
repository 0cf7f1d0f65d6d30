"""Drivers by the name that a rig file gives them. A driver's module is imported only when it is asked for."""

from importlib.metadata import EntryPoint, entry_points

from drivers.base import Driver

GROUP = "daq_service.drivers"

_BUILT_IN = {
    "accusonic_modbus": "drivers.accusonic.modbus:AccusonicModbus",
    "accusonic_serial": "drivers.accusonic.serial:AccusonicSerial",
    "modbus": "drivers.modbus.driver:Modbus",
    "nidaqmx": "drivers.ni.driver:NiDaqmx",
    "replay": "drivers.replay:Replay",
}
_MEMBERS = ("settings_model", "input_model", "open", "blocks", "close")


def driver_names() -> list[str]:
    """Return the names of the built-in drivers and of those that other packages offer."""
    return sorted({*_BUILT_IN, *entry_points(group=GROUP).names})


def find_driver(name: str) -> type[Driver]:
    """Return the driver called `name`, or raise LookupError. Another package cannot replace a built-in driver."""
    if name in _BUILT_IN:
        return EntryPoint(name, _BUILT_IN[name], GROUP).load()
    offers = {offer.value: offer for offer in entry_points(group=GROUP, name=name)}
    if not offers:
        raise LookupError(f"there is no driver '{name}'")
    if len(offers) > 1:
        raise LookupError(f"several packages offer the driver '{name}' ({', '.join(sorted(offers))}); uninstall one")
    return _loaded(*offers.values())


def _loaded(offer: EntryPoint) -> type[Driver]:
    try:
        driver = offer.load()
    except Exception as error:  # another package's import can fail in any way
        raise LookupError(
            f"the driver '{offer.name}' ({offer.value}) does not load: {error!r}; reinstall its package"
        ) from error
    if lacking := [member for member in _MEMBERS if not hasattr(driver, member)]:
        raise LookupError(f"'{offer.name}' ({offer.value}) is not a driver: it lacks {', '.join(lacking)}")
    return driver
