"""A device's analog, counter and digital tasks on one sample clock. Every call here blocks."""

import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from nidaqmx import GrpcSessionOptions, Task, errors, stream_readers
from nidaqmx.constants import AcquisitionType, TaskMode
from nidaqmx.system import Device
from numpy.typing import NDArray

from drivers.base import Block, DriverError
from drivers.ni import channels
from drivers.ni.faults import COUNTER_OVERRUN
from drivers.ni.history import History
from drivers.ni.pulses import PulseRate
from drivers.ni.settings import NiInput, NiSettings

ASKING_S = 1.0  # the longest that the PC's clock stands in for the device's count
BUFFER_S = 20.0  # NI's default is as little as 1 s
MAX_BUFFER_VALUES = 20_000_000
MAX_BLOCK_VALUES = 500_000
_NOT_OFFERED = (-200452, -200077)

Floats = NDArray[np.float64]
Filler = Callable[[Floats, float], int]  # fills its rows within a time-out, and returns the number of samples


class Tasks:
    def __init__(
        self, settings: NiSettings, inputs: Mapping[str, NiInput], grpc_channel: Any, history: History
    ) -> None:
        self._settings = settings
        self._grpc = GrpcSessionOptions(grpc_channel, "") if grpc_channel else None
        self._history = history
        self._analog = _having(inputs, "voltage", "current", "bridge")
        self._counters = _having(inputs, "frequency", "pulses")
        self._lines = _having(inputs, "digital")
        self._inputs = self._analog | self._counters | self._lines
        self._names = tuple(self._inputs)
        self._units = tuple(wanted.raw_unit for wanted in self._inputs.values())
        self._hidden_rows = 0 if self._analog else 1  # an analog input that is there only to run the clock
        self._tasks: list[Task] = []
        self._task_names: list[str] = []
        self._fillers: list[tuple[slice, Filler]] = []
        self._rows = 0
        self._next_index = 0
        self._asked_s, self._taken = time.monotonic(), 0  # when the device was last asked, and its count by then
        self._predictable = False
        self._rate_hz = settings.rate

    def start(self) -> None:
        for name in list(self._history.uncleared_tasks):
            Task(name, grpc_options=self._grpc).close()
            self._history.uncleared_tasks.remove(name)
        self._check_identity()
        master = self._add_analog()
        clock = master.timing.samp_clk_term if self._counters or self._lines else ""
        for name, wanted in self._counters.items():
            self._add_counter(name, wanted, clock)
        if self._lines:
            self._add_lines(clock)
        for task in reversed(self._tasks):  # the analog task runs the clock, so it starts last
            task.start()

    def read(self, least_s: float) -> Block:
        """Return all that the device holds, but at least `least_s` of it. If some has to be left, it has an age."""
        available = self._available()
        size = max(1, min(max(available, int(least_s * self._rate_hz)), MAX_BLOCK_VALUES // self._rows))
        values = np.empty((self._rows, size))
        for rows, fill in self._fillers:
            if fill(values[rows], least_s + 1 / self._rate_hz + self._settings.timeout) != size:
                raise DriverError("the device gave fewer samples than were asked for, so its tasks are out of step")
        values = values[self._hidden_rows :]
        first, age_s = self._next_index, max(available - size, 0) / self._rate_hz
        self._next_index += size
        return Block(self._names, self._units, values, self._rate_hz, first, age_s=age_s, problem=self._lost(values))

    def close(self) -> None:
        while self._tasks:
            with suppress(errors.Error, ValueError):  # a closed gRPC channel raises ValueError
                self._clear_last_task()

    def _available(self) -> int:
        """Return how many samples wait. Asking costs as much as a read, so the PC's clock stands in where it agrees."""
        elapsed_s = time.monotonic() - self._asked_s
        expected = self._taken + int(elapsed_s * self._rate_hz)
        if self._predictable and elapsed_s < ASKING_S:
            return expected - self._next_index
        available = self._tasks[0].in_stream.avail_samp_per_chan
        self._asked_s, self._taken = time.monotonic(), self._next_index + available
        self._predictable = abs(self._taken - expected) < 0.05 * elapsed_s * self._rate_hz
        return int(available)

    def _lost(self, values: Floats) -> str:
        lost = [name for row, name in enumerate(self._names) if self._inputs[name].lowest_hz and values[row, -1] == 0]
        return f"{', '.join(lost)}: signal lost (0 Hz); check the transducer's supply and cable" if lost else ""

    def _check_identity(self) -> None:
        device, expected = self._settings.device, self._settings.serial_number
        if expected and (found := Device(device, grpc_options=self._grpc).serial_num) != int(expected, 16):
            raise DriverError(
                f"a different instrument is called {device}: its serial number is {found:08X}, not {expected}; "
                "correct `device` or `serial_number`"
            )

    def _new_task(self) -> Task:
        name = f"daq-service-{uuid.uuid4().hex}"
        if self._grpc:
            self._history.uncleared_tasks.add(name)
        self._tasks.append(Task(name, grpc_options=self._grpc))
        self._task_names.append(name)
        return self._tasks[-1]

    def _clear_last_task(self) -> None:
        task, name = self._tasks.pop(), self._task_names.pop()
        with suppress(errors.DaqError):  # the error of a task that had failed; it is cleared all the same
            task.close()
        self._history.uncleared_tasks.discard(name)

    def _commit(self, task: Task, clock: str = "") -> None:
        size = int(min(BUFFER_S * self._rate_hz + 1000, MAX_BUFFER_VALUES / max(1, len(self._inputs))))
        task.timing.cfg_samp_clk_timing(self._rate_hz, clock, sample_mode=AcquisitionType.CONTINUOUS)
        task.in_stream.input_buf_size = size
        task.control(TaskMode.TASK_COMMIT)

    def _add_rows(self, count: int, fill: Filler) -> None:
        self._fillers.append((slice(self._rows, self._rows + count), fill))
        self._rows += count

    def _add_analog(self) -> Task:
        task, inputs = self._new_task(), list(self._analog.values()) or [NiInput(source="ai0")]
        for wanted in inputs:
            channels.add_analog(task, wanted.physical_channel(self._settings.device), wanted)
        self._commit(task)
        self._rate_hz = task.timing.samp_clk_rate  # the device rounds it, a delta-sigma module by a lot
        reader = _reader(stream_readers.AnalogMultiChannelReader, task)
        self._add_rows(len(inputs), lambda out, timeout_s: reader.read_many_sample(out, out.shape[1], timeout_s))
        return task

    def _add_counter(self, name: str, wanted: NiInput, clock: str) -> None:
        """Measure frequency per sample where that cannot stall the other tasks, and otherwise count edges."""
        counter = wanted.physical_channel(self._settings.device)
        if wanted.measurable_per_sample(self._rate_hz) and name not in self._history.edge_counted:
            task = self._new_task()
            try:
                channels.add_frequency(task, counter, wanted)
                self._commit(task, clock)
            except errors.DaqError as error:
                if error.error_code not in _NOT_OFFERED:
                    raise
                self._clear_last_task()
            else:
                self._add_rows(1, self._frequency_filler(name, task))
                return
        task = self._new_task()
        channels.add_edge_count(task, counter, wanted)
        self._commit(task, clock)
        self._add_rows(1, _edge_filler(task, PulseRate(self._rate_hz, wanted.window, wanted.lowest_hz)))

    def _frequency_filler(self, name: str, task: Task) -> Filler:
        reader = _reader(stream_readers.CounterReader, task)

        def fill(out: Floats, timeout_s: float) -> int:
            try:
                return reader.read_many_sample_double(out[0], out.shape[1], timeout_s)
            except errors.DaqError as error:
                # Left as it is, this one dead signal would stop the pressure after every restart.
                if error.error_code in (COUNTER_OVERRUN, -200284):
                    self._history.edge_counted.add(name)
                raise

        return fill

    def _add_lines(self, clock: str) -> None:
        task = self._new_task()
        for wanted in self._lines.values():
            channels.add_line(task, wanted.physical_channel(self._settings.device))
        self._commit(task, clock)
        reader = _reader(stream_readers.DigitalMultiChannelReader, task)

        def fill(out: Floats, timeout_s: float) -> int:
            ports = np.empty(out.shape, dtype=np.uint32)
            size = reader.read_many_sample_port_uint32(ports, out.shape[1], timeout_s)
            out[:] = ports != 0  # each line comes at its own bit of the port
            return size

        self._add_rows(len(self._lines), fill)


def _having(inputs: Mapping[str, NiInput], *signals: str) -> dict[str, NiInput]:
    return {name: wanted for name, wanted in inputs.items() if wanted.signal in signals}


def _reader(kind: Any, task: Task) -> Any:
    reader = kind(task.in_stream)
    reader.verify_array_shape = False  # it would cost one more call for each read
    return reader


def _edge_filler(task: Task, pulses: PulseRate) -> Filler:
    reader = _reader(stream_readers.CounterReader, task)

    def fill(out: Floats, timeout_s: float) -> int:
        counts = np.empty(out.shape[1], dtype=np.uint32)
        size = reader.read_many_sample_uint32(counts, len(counts), timeout_s)
        pulses.convert(counts, out[0])
        return size

    return fill
