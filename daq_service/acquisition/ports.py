"""The one fault of an instrument that keeps the service from starting."""

from contextlib import suppress

from daq_service.errors import InputError
from daq_service.rig import Rig
from drivers import DriverError
from drivers.links.serial import PortLocked, SerialLink
from drivers.links.settings import LinkSettings


def refuse_locked_ports(rig: Rig) -> None:
    """Raise InputError if another process has locked one of the rig's serial ports.

    That is most likely a first instance. A second would publish over it, and take the port after any unplugging.
    """
    for name, instrument in rig.instruments.items():
        if isinstance(instrument.settings, LinkSettings) and not instrument.settings.scheme:
            with suppress(DriverError):  # any other fault may pass, and is the supervisor's to report
                try:
                    SerialLink(instrument.settings).close()
                except PortLocked as locked:
                    raise InputError(f"{rig.path}: instruments.{name}.url: {locked}") from None
