"""Helpers that every room's tests use."""

import asyncio
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

from daq_service.cli import app
from daq_service.rig import parse_rig

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "daq_service"]


def rig_from(text, folder=Path()):
    return parse_rig(text, folder / "rig.toml")


def run_command(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=100,
        **options,
    )


def invoke(*arguments):
    """Run a command in this process, where bad input is raised as InputError."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def codes(body):
    return {warning["code"] for warning in body["warnings"]}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def needs_program(name):
    """Return the path of a system program. Where it is missing, skip the test, or fail it in CI."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def wait_until(condition, timeout_s=40):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value


async def until(condition, timeout_s=40):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.01)
    return value
