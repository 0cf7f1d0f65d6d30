"""Simulated instruments that speak their real protocols, and the pipe and turbine behind them."""

from typing import TYPE_CHECKING, Any

from simulators.accusonic import AccusonicModbusServer, AccusonicStreamServer
from simulators.modbus import ModbusServer, Register
from simulators.pipe import Pipe, Segment, simulate_pipe
from simulators.sensor import Sensor
from simulators.signals import Clock, gate_law

if TYPE_CHECKING:
    from simulators.ni_server import NiServer

__all__ = [
    "AccusonicModbusServer",
    "AccusonicStreamServer",
    "Clock",
    "ModbusServer",
    "NiServer",
    "Pipe",
    "Register",
    "Segment",
    "Sensor",
    "gate_law",
    "simulate_pipe",
]


def __getattr__(name: str) -> Any:
    # gRPC and nidaqmx take half a second to load, and only this server needs them.
    if name == "NiServer":
        from simulators.ni_server import NiServer

        return NiServer
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
