"""A serial port, held exclusively and read without blocking."""

import asyncio
import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from drivers.base import DriverError
from drivers.links.settings import LinkSettings

WINDOWS_POLL_S = 0.005  # its event loops cannot wait on a serial port


class PortLocked(DriverError):
    """Another process has taken the port for itself, as this service does."""


class SerialLink:
    def __init__(self, settings: LinkSettings) -> None:
        import serial

        self._name = settings.url
        # A pseudo-terminal has no parity bit, and some systems refuse to set one.
        virtual = os.path.realpath(self._name).startswith("/dev/pts/")
        try:
            self._port = serial.Serial(
                self._name,
                settings.baud,
                bytesize=8 if virtual else settings.data_bits,
                parity="N" if virtual else settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                timeout=0,
                write_timeout=0.1,
                exclusive=True,
            )
        except Exception as error:  # termios.error and ValueError as well as OSError
            raise explain_refusal(self._name, error) from None

    async def read(self) -> bytes:
        while True:
            await self._readable()
            if data := self.take():
                return data

    def take(self) -> bytes:
        with self._watch_for_loss():
            return self._port.read(65536)

    def write(self, data: bytes) -> None:
        with self._watch_for_loss():
            self._port.write(data)

    def close(self) -> None:
        # Closing would wait for unsent bytes. On a port that has vanished, dropping them fails in several ways.
        with suppress(Exception):
            self._port.reset_output_buffer()
        with suppress(OSError):
            self._port.close()

    async def _readable(self) -> None:
        if sys.platform == "win32":
            await asyncio.sleep(WINDOWS_POLL_S)
            return
        loop, ready = asyncio.get_running_loop(), asyncio.Event()
        with self._watch_for_loss():
            descriptor = self._port.fileno()
        loop.add_reader(descriptor, ready.set)
        try:
            await ready.wait()
        finally:
            loop.remove_reader(descriptor)

    @contextmanager
    def _watch_for_loss(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            raise _absent(self._name) from None


def _absent(port: str) -> DriverError:
    # One message for losing a port and for not finding it again, so that an unplugging is logged once.
    return DriverError(
        f"serial port {port} is missing or was lost; plug the adapter in, "
        "and check `url` and that no other program reads the port"
    )


def explain_refusal(port: str, error: Exception) -> DriverError:
    """Return the likely cause of a port's not opening. On Windows pyserial gives the cause only as text."""
    code = getattr(error, "errno", None)
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):
        # EBUSY is no lock: it is also what a modem manager causes for some seconds after the PC has started.
        return (DriverError if code == errno.EBUSY else PortLocked)(
            f"serial port {port} is busy; stop the program that holds it (another daq-service, or a terminal). "
            "Modbus instruments share a port only if their `url` is the same"
        )
    if code in (errno.EACCES, errno.EPERM):
        return DriverError(
            f"serial port {port} is forbidden to this user (permission denied); "
            "add the user to the port's group, usually dialout, and log in again"
        )
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in str(error):
        return _absent(port)
    return DriverError(f"{port} does not open as a serial port ({error}); check `url` and `baud`")
