import re
import struct

from simulators import AccusonicModbusServer, AccusonicStreamServer, Register

READINGS = {
    "flow_1": 16.005,
    "flow_2": 2.0,
    "level_1": 6.0,
    "temperature_1": 24.1,
    "status_5": 7,
    "velocity_1": -0.056,
    "velocity_2": 0.134,
}


def registers(client, function, address, count):
    client.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, function, address, count))
    return client.recv(300)[9:]


def next_record(stream):
    text = b""
    while not text.endswith(b" " * 16):
        text += stream.recv(1)
    return set(re.sub(r"\x1b[^H]*H", "", text.decode()).strip().split("#"))


def test_map_has_twenty_floats_and_five_integers_and_a_holding_copy(connect):
    client = connect(AccusonicModbusServer(READINGS))
    data = registers(client, 4, 0, 50)
    values = [round(value, 4) for value in struct.unpack(">20f5i", data)]
    assert {place: value for place, value in enumerate(values) if value} == {0: 16.005, 1: 2, 10: 6, 15: 24.1, 24: 7}
    assert registers(client, 3, 2000, 50) == data


def test_dead_path_shows_in_the_registers_given_for_it(connect):
    paths = {"velocity_2": Register(100, 0), "sound_speed_2": Register(102, 0), "gain_2": Register(104, 0)}
    server = AccusonicModbusServer(READINGS | {"velocity_2": 1.5}, paths=paths)
    client = connect(server)
    assert struct.unpack(">3f", registers(client, 4, 100, 6)) == (1.5, 1482, 12)
    server.inject("dead_path", 2)
    assert struct.unpack(">3f", registers(client, 4, 100, 6)) == (0, 0, 40)


def test_stream_carries_tagged_fields_and_unfitted_paths_are_dead(connect):
    record = next_record(connect(AccusonicStreamServer(READINGS)))
    assert record >= {"LDF116005", "LDF22000", "LDS16000", "LDE1241", "LDV1-56", "LDV2134", "LDC21482"}
    assert record >= {"LDV80", "LDC80", "LDG840", "LDB84"}


def test_stream_path_dies_and_recovers(connect):
    server = AccusonicStreamServer(READINGS, period_s=0.01)
    server.inject("dead_path", [2])
    stream = connect(server)
    assert next_record(stream) >= {"LDV20", "LDC20", "LDG240", "LDV1-56"}
    server.mend("dead_path")
    assert any("LDV2134" in next_record(stream) for _ in range(1000))
