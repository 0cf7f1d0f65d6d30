"""A Modbus server written from the specification alone: it uses no Modbus library, driver or simulator.

Application Protocol V1.1b3 (functions 1 to 4 and the exceptions), Messaging on TCP/IP (the MBAP header) and
Modbus over Serial Line (the RTU frame and its CRC).
"""

import asyncio
import struct
import time
from contextlib import asynccontextmanager

from tests.support.wires import Listener, Terminal

COILS, DISCRETE, HOLDING, INPUT = 1, 2, 3, 4


def with_crc(frame):
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return frame + struct.pack("<H", crc)


def registers(data, first=0):
    return {first + at: word for at, (word,) in enumerate(struct.iter_unpack(">H", data))}


def accusonic_registers(flow=16.005, volume=620621.0, level=6.0, temperature=24.1, status=0):
    """The 50 documented registers, high word first, with only section 1 in use."""
    floats = [number for value in (flow, volume, level, temperature) for number in (value, 0, 0, 0, 0)]
    return registers(struct.pack(">20f5i", *floats, status, 0, 0, 0, 0))


class ModbusServer:
    """`units` maps unit id to function code to address to value. A unit that is not there does not answer."""

    def __init__(self, units, rtu):
        self.units, self._rtu = units, rtu
        self.requests = []  # (unit, function, address, count)
        self.delay_s = lambda request: 0
        self.alter = lambda frame: frame
        self.in_order = False  # a late reply holds up those after it, as in a device with one processor
        self._last_due_s = 0
        self._timers = []

    def receive(self, data, send):
        size = 8 if self._rtu else 12
        for at in range(0, len(data), size):
            self._answer(data[at : at + size], send)

    def _answer(self, frame, send):
        if self._rtu:
            assert with_crc(frame[:-2]) == frame
        else:
            assert frame[2:6] == b"\0\0\0\6"
        request = unit, function, address, count = struct.unpack(">BBHH", frame[:6] if self._rtu else frame[6:])
        self.requests.append(request)
        if unit not in self.units:
            return
        body = bytes([unit]) + _reply(self.units[unit].get(function), function, address, count)
        reply = self.alter(with_crc(body) if self._rtu else frame[:4] + struct.pack(">H", len(body)) + body)
        due_s = time.monotonic() + self.delay_s(request)
        self._last_due_s = due_s = max(due_s, self._last_due_s + 0.005) if self.in_order else due_s
        self._timers.append(asyncio.get_running_loop().call_later(due_s - time.monotonic(), send, reply))

    def stop(self):
        for timer in self._timers:
            timer.cancel()


def _reply(table, function, address, count):
    bits = function in (COILS, DISCRETE)
    if table is None:
        return bytes([function | 0x80, 1])
    if not 1 <= count <= (2000 if bits else 125):
        return bytes([function | 0x80, 3])
    if any(at not in table for at in range(address, address + count)):
        return bytes([function | 0x80, 2])
    values = [table[at] for at in range(address, address + count)]
    if bits:
        data = sum(bit << at for at, bit in enumerate(values)).to_bytes((count + 7) // 8, "little")
    else:
        data = struct.pack(f">{count}H", *values)
    return bytes([function, len(data)]) + data


@asynccontextmanager
async def modbus_server(units, link="tcp", folder=None):
    """Serve on "tcp", "rtu+tcp" or "serial". The server's `wire` has the url, `plug` and `unplug`."""
    server = ModbusServer(units, rtu=link != "tcp")
    server.wire = Terminal(folder / "bus", server.receive) if link == "serial" else Listener(link, server.receive)
    await server.wire.plug()
    try:
        yield server
    finally:
        server.stop()
        await server.wire.unplug()
