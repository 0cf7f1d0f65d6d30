"""The rig-file keys of the Accusonic drivers. Whatever no manual confirms is a setting here."""

import re
from typing import Annotated, ClassVar, Literal

from pydantic import Field, field_validator

from drivers.base import Settings, in_unit
from drivers.links.settings import LinkSettings
from drivers.modbus.settings import Address, DeviceSettings, Order, Type

PATH_QUANTITIES = ("velocity", "sound_speed", "gain", "signal_level")
METRIC_UNITS = {"flow": "m^3/s", "level": "m", "temperature": "degC", "velocity": "m/s", "sound_speed": "m/s"}


class AccusonicInput(Settings):
    """A quantity of one section or path, such as "flow_1" or "velocity_3"."""

    highest_index: ClassVar[dict[str, int]]

    source: str

    @field_validator("source")
    @classmethod
    def _known(cls, source: str) -> str:
        match = re.fullmatch(r"([a-z_]+)_([1-9][0-9]?)", source)
        if not match or int(match[2]) > cls.highest_index.get(match[1], 0):
            choices = ", ".join(f"{quantity}_1..{highest}" for quantity, highest in cls.highest_index.items())
            raise ValueError(f"the meter has no {source!r}; choose from: {choices}")
        return source

    @property
    def quantity(self) -> str:
        return self.source.rpartition("_")[0]

    @property
    def raw_unit(self) -> str:
        """A unit of the right kind; a meter that is set to English units gives that system's."""
        return METRIC_UNITS.get(self.quantity, "")

    @property
    def index(self) -> int:
        """The number of the section or path, from 1."""
        return int(self.source.rpartition("_")[2])


class RegisterInput(AccusonicInput):
    highest_index = dict.fromkeys(("flow", "volume", "level", "temperature", "status"), 5) | dict.fromkeys(
        PATH_QUANTITIES, 10
    )


class StreamInput(AccusonicInput):
    highest_index = dict.fromkeys(("flow", "volume", "level", "temperature", "integration", *PATH_QUANTITIES), 9)


class MeterUnits(Settings):
    """What the meter is set to report in."""

    units: Literal["metric", "english"] = "metric"
    flow_scale: float = Field(default=1.0, gt=0)  # m^3/s or ft^3/s for each unit of the reported flow


class PathRegisters(Settings):
    """Where one quantity of every path stands, from the user's own manual."""

    address: Address  # of path 1
    stride: int | None = Field(default=None, ge=1)  # registers from one path to the next; absent: side by side
    type: Type = "float32"
    scale: float = Field(default=1.0, gt=0)


class Paths(Settings):
    velocity: PathRegisters | None = None
    sound_speed: PathRegisters | None = None
    gain: PathRegisters | None = None
    signal_level: PathRegisters | None = None


class AccusonicModbusSettings(DeviceSettings, MeterUnits):
    word_order: Order
    table: Literal["input", "holding"] = "input"
    good_status: tuple[int, ...] | None = Field(default=None, min_length=1)
    paths: Paths = Field(default={}, validate_default=True)


class Tag(Settings):
    """How the stream writes one quantity."""

    tag: str = Field(pattern="^[A-Z]{3}$")
    scale: float = Field(default=1.0, gt=0)


class Tags(Settings):
    flow: Tag = Tag(tag="LDF", scale=0.001)
    volume: Tag = Tag(tag="LDO")
    level: Tag = Tag(tag="LDS", scale=0.001)
    integration: Tag = Tag(tag="LDT")
    temperature: Tag = Tag(tag="LDE", scale=0.1)
    velocity: Tag = Tag(tag="LDV", scale=0.001)
    sound_speed: Tag = Tag(tag="LDC")
    gain: Tag = Tag(tag="LDG")
    signal_level: Tag = Tag(tag="LDB")


class AccusonicSerialSettings(LinkSettings, MeterUnits):
    interval: Annotated[float, in_unit("s"), Field(ge=0.001, le=3600)] = 2.0  # the longest time between records
    first_field: str = Field(default="LDF1", pattern="^[A-Z]{3}[0-9]$")
    last_field: str = Field(default="LDB8", pattern="^[A-Z]{3}[0-9]$")
    separator: str = Field(default="#", pattern="^[#,;|:/*]$")
    tags: Tags = Field(default={}, validate_default=True)
