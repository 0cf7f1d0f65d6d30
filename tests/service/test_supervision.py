"""The service never looks alive while it is not measuring."""

import asyncio
import contextlib
import socket
import sys
import threading

import pytest

from daq_service.acquisition.scaling import Scaler
from daq_service.analysis.pipeline import Pipeline
from daq_service.service import heartbeat, tasks
from daq_service.service.service import Service
from daq_service.service.status import Status
from daq_service.service.tasks import ServiceFailure
from daq_service.storage import Recorder
from simulators import ModbusServer, Register
from tests.support.basics import until
from tests.support.recordings import Disk, event_kinds
from tests.support.running import PRESSURE_TIME, meter, replay, write_rig


def fail(monkeypatch, owner, name, times=10**9):
    working, left = getattr(owner, name), [times]

    def failing(*arguments, **keys):
        left[0] -= 1
        if left[0] >= 0:
            raise ZeroDivisionError("planted")
        return working(*arguments, **keys)

    monkeypatch.setattr(owner, name, failing)


@pytest.fixture(autouse=True)
def quick_restarts(monkeypatch):
    monkeypatch.setattr(tasks, "RESTART_S", 0.0)


async def test_parts_that_fail_once_start_again(tmp_path, record, monkeypatch, mosquitto, subscriber):
    for owner, name in ((Pipeline, "feed"), (Status, "live"), (Recorder, "pending")):
        fail(monkeypatch, owner, name, times=1)
    async with Service(write_rig(tmp_path, PRESSURE_TIME + replay(speed=60), mosquitto.url)):
        [closure] = await until(lambda: subscriber.on("live") and subscriber.on("closure"))
    assert closure["valid"]
    assert "evaluation_failed" in event_kinds(tmp_path / "data")


@pytest.mark.parametrize(
    ("owner", "name", "cause"),
    [
        (Pipeline, "feed", "the evaluation keeps failing"),
        (Status, "meta", "health keeps failing"),
        (Scaler, "scale", "acquisition failed"),
        (Recorder, "_step", "the recorder has stopped"),
    ],
)
async def test_a_part_that_stays_dead_ends_the_service(
    tmp_path, record, monkeypatch, mosquitto, subscriber, owner, name, cause
):
    async with Service(write_rig(tmp_path, replay(speed=1), mosquitto.url)) as service:
        await until(lambda: subscriber.on("status"))
        fail(monkeypatch, owner, name)
        with pytest.raises(ServiceFailure, match=cause):
            await service.watch()
    await until(lambda: subscriber.last("status") == "offline")


@pytest.mark.skipif(sys.platform != "linux", reason="systemd is Linux's")
async def test_field_report_19_the_watchdog_is_fed_through_outages_but_not_by_a_stuck_pipeline(
    tmp_path, monkeypatch, mosquitto
):
    def pings():
        count = 0
        with contextlib.suppress(BlockingIOError):
            while True:
                count += systemd.recv(1000) == b"WATCHDOG=1"
        return count

    async def still_fed():
        for _ in range(5):
            pings()
            await until(pings)

    systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    systemd.bind("")
    monkeypatch.setenv("NOTIFY_SOCKET", "@" + systemd.getsockname()[1:].decode())
    monkeypatch.setenv("WATCHDOG_USEC", "400000")
    monkeypatch.delenv("WATCHDOG_PID", raising=False)
    disk, release = Disk(monkeypatch), threading.Event()
    with systemd, ModbusServer({1: [Register(0, 1.0)]}) as server:
        async with Service(write_rig(tmp_path, meter(server.url), mosquitto.url)) as service:
            mosquitto.stop()
            with disk.stalled():
                await still_fed()
                server.stop()
                await still_fed()

            monkeypatch.setattr("daq_service.service.status.STALLED_S", 0.4)
            monkeypatch.setattr(Pipeline, "progress", lambda _: release.wait(60) and None)
            await until(lambda: "the evaluation is busy or stuck" in service.health()["reasons"])
            pings()
            monkeypatch.setattr(heartbeat, "STUCK_S", 1.0)
            with pytest.raises(ServiceFailure, match="stuck"):
                await asyncio.wait_for(service.watch(), 30)
            release.set()
            assert pings() == 0
