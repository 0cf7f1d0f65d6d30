"""What every driver must do, shown on the wire against the simulators. A new driver adds one bench."""

import asyncio
import gc
import os
import threading
from collections.abc import Callable
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import psutil
import pytest

import simulators
from drivers import Block, Driver, DriverError
from drivers.registry import driver_names
from tests.support.basics import until
from tests.support.driving import failure, first_block, latest, make_driver, running, supervised
from tests.support.wires import Listener, needs_terminals

VALUE = 2.5
QUICK = {"interval": 0.01, "timeout": 0.1}


@dataclass
class Bench:
    """A driver whose one channel, `x`, reads VALUE, and the means to switch a fault of its instrument on and off."""

    driver: Driver
    set_fault: Callable


@asynccontextmanager
async def simulated(server, name, source, **settings):
    async def set_fault(fault):
        await asyncio.to_thread(server.inject, fault) if fault else await asyncio.to_thread(server.mend)

    with server:
        yield Bench(make_driver(name, {"x": source}, url=server.url, **settings), set_fault)


@asynccontextmanager
async def ni(_folder):
    server = simulators.NiServer({"Dev1/ai0": VALUE})
    async with simulated(server, "nidaqmx", "ai0", timeout=0.2) as bench:
        yield bench


def modbus(url):
    server = simulators.ModbusServer({1: [simulators.Register(6, VALUE)]}, url)
    source = {"table": "input", "address": 6, "type": "float32"}
    return simulated(server, "modbus", source, word_order="big", **QUICK)


def accusonic_modbus(_folder):
    server = simulators.AccusonicModbusServer({"flow_1": VALUE}, order="CDAB")
    return simulated(server, "accusonic_modbus", "flow_1", word_order="little", **QUICK)


def accusonic_serial(folder):
    server = simulators.AccusonicStreamServer({"flow_1": VALUE}, folder / "meter", period_s=0.01)
    return simulated(server, "accusonic_serial", "flow_1", interval=0.02)


@asynccontextmanager
async def replay(folder):
    def read(path):
        with path.open() as file:
            values = np.full((1, 100_000), float(file.read()))
            yield Block(("x",), ("Pa",), values, time_s=np.arange(100_000) / 100)

    (folder / "record").write_text(str(VALUE))
    driver = make_driver("replay", {}, file=str(folder / "record"))
    driver.read = read
    yield Bench(driver, None)


@asynccontextmanager
async def barometer(_folder):
    faults = [None]
    wire = Listener("tcp", lambda query, send: faults[-1] or send(b"%g\n" % VALUE))

    async def set_fault(fault):
        if "unplugged" in (fault, faults[-1]):
            await (wire.unplug() if fault else wire.plug())
        faults.append(fault)

    await wire.plug()
    yield Bench(make_driver("barometer", {"x": "pressure"}, host="127.0.0.1", port=wire.port, **QUICK), set_fault)
    await wire.unplug()


BENCHES = {
    "nidaqmx": ni,
    "modbus": lambda folder: modbus("tcp://127.0.0.1:0"),
    "modbus on rtu+tcp": lambda folder: modbus("rtu+tcp://127.0.0.1:0"),
    "modbus on serial": lambda folder: modbus(folder / "bus"),
    "accusonic_modbus": accusonic_modbus,
    "accusonic_serial": accusonic_serial,
    "barometer": barometer,
    "replay": replay,
}
EVERY = [pytest.param(name, marks=[needs_terminals] if name.endswith("serial") else []) for name in BENCHES]
every_driver = pytest.mark.parametrize("bench", EVERY, indirect=True)
every_driver_with_a_link = pytest.mark.parametrize("bench", EVERY[:-1], indirect=True)


def held():
    """Tasks, threads and descriptors. The event loop's pool of threads is its own to keep."""
    process = psutil.Process()
    threads = [thread for thread in threading.enumerate() if not thread.name.startswith(("asyncio_", "simulated"))]
    return len(asyncio.all_tasks()), len(threads), process.num_fds() if os.name == "posix" else 0


@pytest.fixture(scope="module")
def grpc_started():
    """gRPC keeps its pollers' descriptors for as long as any of its objects lives."""
    with simulators.NiServer({}):
        gc.collect()
        yield


@pytest.fixture
async def bench(request, tmp_path, guide_rig, grpc_started):
    async with BENCHES[request.param](tmp_path) as bench:
        before = held()
        yield bench
        await until(lambda: all(now <= then for now, then in zip(held(), before, strict=True)), timeout_s=20)


async def reads_again(driver):
    async with supervised(driver) as (blocks, _):
        await until(lambda: blocks)
    return {latest(block)["x"] for block in blocks} == {VALUE}


def test_every_driver_has_a_bench(guide_rig):
    assert set(driver_names()) <= set(BENCHES)


@every_driver
async def test_it_starts_and_yields_well_formed_blocks(bench):
    async with supervised(bench.driver) as (blocks, _):
        await until(lambda: len(blocks) >= 3)
    assert 0 < bench.driver.period_s <= 2
    for block, following in pairwise(blocks):
        assert (block.names, len(block.units), block.problem) == (("x",), 1, "")
        assert block.values.dtype == np.float64
        assert (block.values == VALUE).all()
        assert block.values.shape[1] == 1 or block.rate_hz or len(block.time_s) == block.values.shape[1]
        assert block.age_s >= 0
        assert not np.shares_memory(block.values, following.values)


@every_driver
async def test_it_stops_at_any_time_and_starts_again(bench):
    await bench.driver.close()
    assert await reads_again(bench.driver)
    await bench.driver.close()
    assert await reads_again(bench.driver)


@every_driver
async def test_it_can_be_cancelled_at_any_step(bench):
    async def read_for_ever():
        await bench.driver.open()
        async with aclosing(bench.driver.blocks()) as blocks:
            await failure(blocks)

    for delay_s in (0, 0.0005, 0.003, 0.03):
        async with running(read_for_ever()) as task:
            await asyncio.sleep(delay_s)
        assert task.done()
        await bench.driver.close()
    assert await reads_again(bench.driver)


@every_driver_with_a_link
@pytest.mark.parametrize("fault", ["unplugged", "silence"])
async def test_a_lost_instrument_is_an_error_and_its_return_is_read(bench, fault):
    async with supervised(bench.driver) as (blocks, errors):
        await until(lambda: blocks)
        errors.clear()
        await bench.set_fault(fault)
        await until(lambda: errors)
        before = len(blocks)
        await bench.set_fault(None)
        await until(lambda: len(blocks) > before)
    assert all(";" in error or "lost" in error for error in errors), "an error gives the cause, and then the cure"
    assert all("\n" not in error for error in errors)
    assert {latest(block)["x"] for block in blocks} == {VALUE}


@every_driver_with_a_link
async def test_an_instrument_that_is_missing_at_first_is_taken_up_when_it_appears(bench):
    await bench.set_fault("unplugged")
    with pytest.raises(DriverError):
        await first_block(bench.driver)
    await bench.set_fault(None)
    assert await reads_again(bench.driver)


@pytest.mark.parametrize("bench", EVERY[1:6], indirect=True)
async def test_garbage_and_half_frames_give_no_value(bench):
    async with supervised(bench.driver) as (blocks, _):
        for fault in ("garbage", "half_frame", None):
            await bench.set_fault(None)
            blocks_before = len(blocks)
            await until(lambda: len(blocks) > blocks_before)  # noqa: B023
            await bench.set_fault(fault)
            await asyncio.sleep(0.04)
    assert {latest(block)["x"] for block in blocks} == {VALUE}
