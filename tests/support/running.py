"""Rigs for the whole service to run on, and the service as a process of its own."""

import functools
import subprocess

import numpy as np

from daq_service.acquisition.scaling import Scaler
from daq_service.analysis.pipeline import Pipeline
from daq_service.files.read import read_blocks
from daq_service.rig import load_rig
from daq_service.storage import Recording
from simulators import Pipe, Segment, Sensor, gate_law, simulate_pipe
from tests.support.basics import COMMAND, wait_until

RATE_HZ = 100
PRESSURE_TIME = """
[water]
density = 999.7
[pressure_time]
dp = ["dp"]
gate = "gate"
[[pressure_time.segments]]
length = 30
diameter = 1
"""


@functools.cache
def closure_record():
    """Return 45 s of a pipe that carries 2 m³/s until its gate closes, from 20 s to 25 s."""
    pipe = Pipe([Segment(50, 1.0)], head_m=40, discharge_m3_s=2.0)
    gate = gate_law((20, 1.0), (25, 0.0), smooth=True)
    return simulate_pipe(pipe, gate, taps_m=[10, 40], duration_s=45, rate_hz=RATE_HZ, sensor=Sensor(noise=10, seed=1))


def write_record(path, until_s=45.0, **more_columns):
    record = closure_record()
    columns = {"time [s]": record.time_s, "dp [Pa]": record.dp_pa, "gate [%]": 100 * record.opening, **more_columns}
    rows = np.column_stack(list(columns.values()))[record.time_s <= until_s]
    np.savetxt(path, rows, fmt="%.17g", delimiter=",", header=",".join(columns), comments="")
    return rows


def replay(speed=1000, file="record.csv"):
    return f'[instruments.tape]\ndriver = "replay"\nfile = "{file}"\nspeed = {speed}\n'


def meter(url):
    return f"""
        [instruments.meter]
        driver = "modbus"
        url = "{url}"
        interval = 0.02
        word_order = "big"
        [channels.power]
        instrument = "meter"
        table = "input"
        address = 0
        type = "float32"
        unit = "kW"
    """


def write_rig(folder, body, broker_url=None, *, mqtt="", dashboard="enabled = false"):
    """Write and load a rig file that takes no fixed port."""
    broker = f'url = "{broker_url}"' if broker_url else "embedded_port = 0"
    text = f'[rig]\nname = "unit-1"\n[mqtt]\n{broker}\n{mqtt}\n[dashboard]\n{dashboard}\n{body}'
    (folder / "rig.toml").write_text(text, encoding="utf-8")
    return load_rig(folder / "rig.toml")


def closures_in_file(path, rig):
    """Return the closures of a file that is read whole, with no thread, clock or ring buffer."""
    scaler, pipeline = Scaler(rig), Pipeline(rig)
    results = [result for block in read_blocks(path, rig) for result in pipeline.feed(scaler.scale(block))]
    return [result.body for result in [*results, *pipeline.finish()] if result.kind == "closure"]


def recorded_until_s(folder):
    """Return the time of the newest run's last sample that is on the disk."""
    recording = Recording(folder) if folder.is_dir() else None
    runs = recording.runs() if recording else []
    return max((stream.end_s for run in runs[-1:] for stream in recording.streams(run)), default=-np.inf)


class ServiceProcess:
    """`daq-service run`, killed on leaving the block. Its output goes to a file beside the rig file."""

    def __init__(self, rig, **options):
        self._log = rig.path.with_name("service.log")
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*COMMAND, "run", rig.path], stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8")

    def until(self, condition):
        def holds():
            assert self.process.poll() is None, self.output
            return condition()

        return wait_until(holds, timeout_s=60)

    def kill(self):
        self.process.kill()
        self.process.wait()
