import os
import socket
import sys
import time

import pytest
import serial
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from simulators import ModbusServer, Register

RTU = "rtu+tcp://127.0.0.1:0"
# The application protocol's example for function 03, framed for device 17.
HOLDING = [Register(address, value, "uint16", table="holding") for address, value in ((107, 555), (108, 0), (109, 100))]
ASK, ANSWER = bytes.fromhex("11 03 006B 0003 7687"), bytes.fromhex("11 03 06 022B 0000 0064 C8BA")

needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


def exchange(client, request, size):
    client.sendall(request)
    reply = b""
    while len(reply) < size and (more := client.recv(size - len(reply))):
        reply += more
    return reply


def over_tcp(client, pdu, device=1):
    pdu = bytes.fromhex(pdu)
    client.sendall(b"\x12\x34\0\0\0" + bytes([len(pdu) + 1, device]) + pdu)
    reply = client.recv(300)
    assert reply[:7] == b"\x12\x34\0\0\0" + bytes([len(reply) - 6, device])
    return reply[7:].hex(" ").upper()


@pytest.mark.parametrize(
    ("kind", "value", "order", "data"),
    [
        ("float32", 123.456, "ABCD", "42 F6 E9 79"),
        ("float32", 123.456, "CDAB", "E9 79 42 F6"),
        ("float32", 123.456, "BADC", "F6 42 79 E9"),
        ("float32", 123.456, "DCBA", "79 E9 F6 42"),
        ("int32", -2, "CDAB", "FF FE FF FF"),
        ("uint32", 0x01020304, "DCBA", "04 03 02 01"),
        ("int16", -300, "ABCD", "FE D4"),
        ("uint16", 1e9, "ABCD", "FF FF"),
        ("float64", 1.5, "CDAB", "00 00 00 00 00 00 3F F8"),
    ],
)
def test_values_have_their_literal_bytes(connect, kind, value, order, data):
    client = connect(ModbusServer({1: [Register(8, value, kind, order)]}))
    size = len(data.split())
    assert over_tcp(client, f"04 0008 {size // 2:04x}") == f"04 {size:02X} {data}"


def test_bits_are_packed_as_in_the_specifications_example(connect):
    states = "1011001111010110101"
    client = connect(ModbusServer({1: [Register(19 + n, int(bit), table="coil") for n, bit in enumerate(states)]}))
    assert over_tcp(client, "01 0013 0013") == "01 03 CD 6B 05"


@pytest.mark.parametrize(
    ("request_pdu", "device", "reply"),
    [
        ("06 006B 0001", 1, "86 01"),
        ("03 006B 0004", 1, "83 02"),
        ("04 006B 0001", 1, "84 02"),
        ("03 0000 007E", 1, "83 03"),
        ("03 006B 0001", 9, "83 0B"),
    ],
)
def test_bad_requests_get_their_exceptions(connect, request_pdu, device, reply):
    assert over_tcp(connect(ModbusServer({1: HOLDING})), request_pdu, device) == reply


def test_rtu_answers_only_whole_frames_for_its_own_devices(connect):
    server = ModbusServer({17: HOLDING}, RTU)
    client = connect(server)
    assert exchange(client, bytes.fromhex("01 03 0000 0001 840A") + ASK, len(ANSWER)) == ANSWER
    assert [request.device for request in server.requests] == [1, 17]
    client.sendall(ASK[:-1] + b"\0")
    client.settimeout(0.1)
    with pytest.raises(TimeoutError):
        client.recv(1)


def test_faults_spoil_as_many_replies_as_asked(connect):
    server = ModbusServer({17: HOLDING}, RTU)
    client = connect(server)
    server.inject("half_frame", times=1)
    assert exchange(client, ASK * 2, 5 + len(ANSWER)) == ANSWER[:5] + ANSWER
    server.inject("garbage", times=1)
    assert exchange(client, ASK, len(ANSWER)) != ANSWER
    server.inject("silence", 17, times=1)
    server.inject("late", 0.1)
    asked_s = time.monotonic()
    assert exchange(client, ASK * 2, len(ANSWER)) == ANSWER
    assert time.monotonic() - asked_s >= 0.1
    assert len(server.requests) == 5


def test_unplugged_server_hangs_up_and_returns_at_the_same_port(connect):
    server = ModbusServer({17: HOLDING}, RTU)
    client = connect(server)
    assert exchange(client, ASK, len(ANSWER)) == ANSWER
    address = client.getpeername()
    server.inject("unplugged")
    assert client.recv(1) == b""
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(address)
    server.mend()
    with socket.create_connection(address, timeout=20) as again:
        assert exchange(again, ASK, len(ANSWER)) == ANSWER


@needs_terminals
def test_serial_port_vanishes_and_returns_under_its_name(tmp_path):
    with ModbusServer({17: HOLDING}, tmp_path / "bus") as server:
        for _ in range(2):
            with serial.Serial(server.url, timeout=20) as port:
                port.write(ASK)
                assert port.read(len(ANSWER)) == ANSWER
                server.inject("unplugged")
                with pytest.raises(serial.SerialException):
                    port.read(1)
            assert not os.path.lexists(server.url)
            server.mend()
    assert not os.path.lexists(server.url)


@pytest.mark.parametrize("link", ["tcp://127.0.0.1:0", RTU, pytest.param("bus", marks=needs_terminals)])
def test_pymodbus_reads_two_devices_on_one_bus(tmp_path, link):
    devices = {device: [Register(0, 10 * device, "uint16")] for device in (1, 2)}
    with ModbusServer(devices, link if "://" in link else tmp_path / link) as server:
        if link == "bus":
            client = ModbusSerialClient(server.url, timeout=20)
        else:
            framer = FramerType.RTU if link == RTU else FramerType.SOCKET
            client = ModbusTcpClient("127.0.0.1", port=int(server.url.rpartition(":")[2]), framer=framer, timeout=20)
        with client:
            assert [client.read_input_registers(0, device_id=device).registers for device in devices] == [[10], [20]]


def test_other_hosts_and_unknown_faults_are_refused():
    with pytest.raises(OSError, match="not a loopback address"):
        ModbusServer({}, "tcp://meter.invalid:502")
    with pytest.raises(ValueError, match="no fault 'overflow'"):
        ModbusServer({}).inject("overflow")


@needs_terminals
def test_serial_port_replaces_a_dead_link_but_never_a_file(tmp_path):
    (tmp_path / "stale").symlink_to(tmp_path / "gone")
    with ModbusServer({}, tmp_path / "stale"):
        assert (tmp_path / "stale").is_char_device()
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(OSError, match="remove it or name another path"):
        ModbusServer({}, tmp_path / "notes").start()
    assert (tmp_path / "notes").read_text() == "mine"
