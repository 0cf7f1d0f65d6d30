"""[simulation], which only `simulate` and `demo` read. Whatever is left out is fitted to the rig."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from daq_service.rig.fields import Discharge, Duration, Fraction, Length, Mistake
from drivers import Settings, in_unit

Fault = Literal["silence", "late", "garbage", "half_frame", "unplugged", "overflow", "drift", "saturation", "dead_path"]

_SHORTEST_STAGE_S = 0.05

# The key that says more about a fault.
_DETAILS = {"late": "delay", "drift": "ppm", "saturation": "channel", "dead_path": "path"}


class Stage(Settings):
    """The guide vanes move, if an opening is given, and then hold. A fault lasts as long as its stage."""

    opening: Fraction | None = None
    move: Annotated[Duration, Field(ge=_SHORTEST_STAGE_S)] | None = None
    hold: Annotated[float, in_unit("s"), Field(ge=0)] = 0.0

    fault: Fault | None = None
    instrument: str | None = None
    delay: Annotated[Duration, Field(le=3600)] | None = None
    ppm: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None
    channel: str | None = None
    path: Annotated[int, Field(ge=1, le=10)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.opening is None and self.move:
            raise Mistake("opening", 'is missing; say where the guide vanes move to, like opening = "50 %"')
        if self.opening is None and self.hold < _SHORTEST_STAGE_S:
            raise Mistake("hold", 'is missing or too short; say how long the stage lasts, like hold = "10 s"')
        if bool(self.fault) != bool(self.instrument):
            raise Mistake("instrument" if self.fault else "fault", "is missing; fault and instrument go together")
        for fault, key in _DETAILS.items():
            if (getattr(self, key) is None) == (self.fault == fault):
                raise Mistake(key, f'goes with fault = "{fault}", which needs it; add the one or remove the other')
        return self

    @property
    def detail(self) -> float | str | None:
        return getattr(self, _DETAILS[self.fault]) if self.fault in _DETAILS else None


class Simulation(Settings):
    speed: float = Field(default=1.0, ge=0.01, le=1000)
    seed: int = Field(default=0, ge=0, lt=2**32)
    noise: float = Field(default=1.0, ge=0, le=100)  # times the usual

    discharge: Annotated[Discharge, Field(gt=0)] | None = None  # with the guide vanes fully open
    head: Length | None = None
    sloshing: Annotated[float, in_unit("m"), Field(ge=0)] | None = None
    sloshing_period: Duration = 47.0

    channels: dict[str, str] = Field(default={})  # the plant's quantity, or a steady value, that each one shows
    scenario: tuple[Stage, ...] = ()
    repeat: bool = True
