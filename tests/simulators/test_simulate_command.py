import subprocess
import sys

import pytest
from pymodbus.client import ModbusTcpClient

from tests.support.basics import COMMAND, free_port


@pytest.mark.skipif(sys.platform == "win32", reason="needs pseudo-terminals and SIGTERM")
def test_simulate_serves_the_files_addresses_until_it_is_stopped(tmp_path):
    port = free_port()
    (tmp_path / "rig.toml").write_text(f"""
        [rig]
        name = "unit-1"
        [instruments]
        meter = {{ driver = "accusonic_modbus", url = "tcp://127.0.0.1:{port}", word_order = "big" }}
        paths = {{ driver = "accusonic_serial", url = "paths.tty" }}
        [channels]
        flow = {{ instrument = "meter", source = "flow_1" }}
        v1 = {{ instrument = "paths", source = "velocity_1" }}
        [simulation]
        discharge = "4000 l/s"
        scenario = [{{ opening = "100 %", hold = "10 min" }}]
    """)
    with subprocess.Popen([*COMMAND, "simulate", tmp_path / "rig.toml"], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any(line.startswith("Ready") for line in process.stdout)
            assert (tmp_path / "paths.tty").is_char_device()
            with ModbusTcpClient("127.0.0.1", port=port, timeout=20) as client:
                words = client.read_input_registers(0, count=2).registers
            assert client.convert_from_registers(words, client.DATATYPE.FLOAT32) == pytest.approx(4, rel=0.005)
        finally:
            process.terminate()
    assert process.returncode == 0
    assert [path.name for path in tmp_path.iterdir()] == ["rig.toml"]
