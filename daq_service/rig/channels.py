"""[channels.NAME]: how a raw signal becomes a value, and how far that value can be trusted."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval
from pydantic import Field, PlainValidator, PrivateAttr, ValidationInfo, field_validator, model_validator

from daq_service.errors import suggestion
from daq_service.rig.fields import Duration, Length, Mistake
from daq_service.rig.sensors import NE43, SENSORS, Limits, Signalling, plain_signalling
from daq_service.units import compatible, conversion, parse_quantity, split_quantity
from drivers import Settings, in_unit

SCALING_KEYS = ("polynomial", "range", "pulses_per_turn", "pulse_volume")
NO_LIMITS = (-math.inf, math.inf)

_SI = {"", "Pa", "m", "m^3", "m^3/s", "m3/s", "m/s", "kg", "kg/s", "N", "N*m", "Nm", "W", "K", "s", "V", "A", "Hz"}
_OF_SPAN = re.compile(r"%\s*(FS|of span)", re.IGNORECASE)


@dataclass(frozen=True)
class Uncertainty:
    """Independent parts of a 95 % uncertainty."""

    of_reading: float = 0.0
    absolute: float = 0.0  # in the channel's unit


def _number(value: Any, unit: str, bare_unit: str = "") -> float:
    """Return a number of the rig file in `unit`. A bare one is refused where reading it as SI would surprise."""
    if isinstance(value, str):
        number, written = split_quantity(value)
        if written:
            return parse_quantity(value, unit)
        value = number
    if isinstance(value, bool) or not isinstance(value, int | float) or math.isnan(value):
        raise ValueError(f'must be a number, or a number with its unit like "2.5 {unit or "m"}"')
    if unit == bare_unit or (unit in _SI and not bare_unit) or math.isinf(value):
        return float(value)
    if value == 0 and not compatible(unit, "K"):
        return 0.0
    raise ValueError(f'a bare number is in SI units, not in {unit}; write it with its unit, like "{value:g} {unit}"')


def _pair(value: Any, unit: str, bare_unit: str = "", *, rising: bool = True, finite: bool = True) -> Limits:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be two values in square brackets, [low, high]")
    low, high = (_number(end, unit, bare_unit) for end in value)
    if finite and not math.isfinite(high - low):
        raise ValueError("both ends must be finite")
    if low == high or (rising and low > high):
        raise ValueError("must be [low, high], with the lower value first" if rising else "its ends must differ")
    return low, high


def _uncertainty(value: Any, info: ValidationInfo) -> Uncertainty:
    parts = [_uncertainty_part(part, info.data) for part in (value if isinstance(value, list) else [value])]
    if not parts or not all(0 <= part.of_reading < 1 and 0 <= part.absolute < math.inf for part in parts):
        raise ValueError('must be zero or more, like "0.1 %" (of the reading), "0.1 % FS" or "20 Pa"')
    return Uncertainty(math.hypot(*(part.of_reading for part in parts)), math.hypot(*(part.absolute for part in parts)))


def _uncertainty_part(value: Any, channel: dict[str, Any]) -> Uncertainty:
    unit = channel.get("unit", "")
    number, written = split_quantity(value) if isinstance(value, str) else (0.0, "")
    if written == "%":
        return Uncertainty(of_reading=number / 100)
    if _OF_SPAN.fullmatch(written):
        if not (ends := channel.get("range") or channel.get("calibrated_range")):
            raise ValueError("a share of full scale needs the channel's range; add it, or give the value with its unit")
        full_scale = max(map(abs, ends)) if written.upper().endswith("FS") else abs(ends[1] - ends[0])
        return Uncertainty(absolute=number / 100 * full_scale)
    return Uncertainty(absolute=number * conversion(written, unit).factor if written else _number(value, unit))


class ChannelSettings(Settings):
    """One channel. Values are held in `unit`; `signal_range`, `saturation`, `fault` and `frozen_within` are held in
    `signal_unit`, which for a channel without scaling is `unit` too.
    """

    instrument: str | None = None
    model: str | None = None
    column: str | None = Field(default=None, min_length=1)
    unit: str = Field(default="", max_length=40)  # "": whatever the source states
    signal_unit: str = Field(default="", max_length=40)

    arm: Length | None = None
    range: Limits | None = None
    signal_range: Limits | None = None
    square_root: bool = Field(default=False, strict=True)
    polynomial: tuple[Annotated[float, Field(strict=True)], ...] | None = Field(default=None, max_length=12)
    pulses_per_turn: float | None = Field(default=None, gt=0, strict=True)
    pulse_volume: Annotated[float, in_unit("m^3"), Field(gt=0)] | None = None

    saturation: Limits | None = None
    fault: Limits | None = None
    frozen_after: Duration | None = None
    frozen_within: float = Field(default=0.0, ge=0)

    delay: Annotated[float, in_unit("s")] = 0.0
    damping: Annotated[float, in_unit("s"), Field(ge=0)] | None = None
    calibrated_range: Limits | None = None
    uncertainty: Annotated[Uncertainty, PlainValidator(_uncertainty)] | None = None

    _input: Any = PrivateAttr(None)

    @field_validator("model")
    @classmethod
    def _known_model(cls, model: str) -> str:
        if model not in SENSORS:
            raise ValueError(f"there is no model '{model}'; {suggestion(model, SENSORS)}")
        return model

    @field_validator("range", mode="plain")
    @classmethod
    def _range(cls, value: Any, info: ValidationInfo) -> Limits:
        unit = info.data.get("unit", "")
        if not (arm_m := info.data.get("arm")):
            return _pair(value, unit, rising=False)
        low_n, high_n = _pair(value, "N", rising=False)
        torque = conversion("N*m", unit)
        return torque(low_n * arm_m), torque(high_n * arm_m)

    @field_validator("calibrated_range", mode="plain")
    @classmethod
    def _calibrated_range(cls, value: Any, info: ValidationInfo) -> Limits:
        return _pair(value, info.data.get("unit", ""))

    @field_validator("signal_range", "saturation", "fault", mode="plain")
    @classmethod
    def _signal_limits(cls, value: Any, info: ValidationInfo) -> Limits:
        unit, bare_unit = info.data.get("signal_unit", ""), (info.context or {}).get("raw_unit", "")
        limits = _pair(value, unit, bare_unit, finite=info.field_name == "signal_range")
        if bare_unit == unit == "A" and 1 < limits[1] < math.inf:
            raise ValueError(f'a bare number is in amperes; write it with its unit, like "{limits[1]:g} mA"')
        return limits

    @field_validator("frozen_within", mode="before")
    @classmethod
    def _band(cls, value: Any, info: ValidationInfo) -> float:
        unit = info.data.get("signal_unit", "")
        number, written = split_quantity(value) if isinstance(value, str) else (0.0, "")
        return number * conversion(written, unit).factor if written else _number(value, unit)

    @model_validator(mode="after")
    def _one_scaling(self) -> Self:
        given = [key for key in SCALING_KEYS if key != "polynomial" and getattr(self, key) is not None]
        if len(given) > 1:
            raise Mistake(given[1], f"give either {given[0]} or {given[1]}, not both")
        if self.polynomial is not None:
            self._check_polynomial(self.polynomial)
        elif self.range and not self.signal_range:
            raise Mistake("signal_range", 'is missing; give the signal at both ends of range, like ["4 mA", "20 mA"]')
        elif not self.range and (self.signal_range or self.square_root or self.arm):
            raise Mistake("range", 'is missing; give the values at both ends of the signal, like ["0 kPa", "100 kPa"]')
        for key, kind in (("pulses_per_turn", "Hz"), ("pulse_volume", "m^3/s")):
            if key in given and not compatible(self.unit, kind):
                raise Mistake("unit", f'{key} needs a unit like "{"rpm" if kind == "Hz" else kind}"')
        if self.frozen_within and not self.frozen_after:
            raise Mistake("frozen_after", 'is missing; frozen_within needs it, like frozen_after = "30 s"')
        return self

    def _check_polynomial(self, coefficients: tuple[float, ...]) -> None:
        if not any(coefficients[1:]):
            raise Mistake("polynomial", "must depend on the signal; list the constant first, like [0.0, 1250.0]")
        for key in ("square_root", "arm"):
            if getattr(self, key):
                raise Mistake(key, f"a polynomial gives the value itself, in the channel's unit; remove {key}")

    def reading_from(self, source: Any) -> Self:
        self._input = source
        return self

    @property
    def input(self) -> Any:
        """The keys that went to the instrument's driver, as its `input_model`; None for a file's column."""
        return self._input

    @property
    def scaled(self) -> bool:
        """Whether the source gives a signal, not the value itself."""
        return any(getattr(self, key) is not None for key in SCALING_KEYS)

    @property
    def saturation_limits(self) -> Limits:
        """The signal is clipped at these."""
        return self.saturation or self._default_limits("saturation")

    @property
    def fault_limits(self) -> Limits:
        """A signal beyond these is no reading."""
        return self.fault or self._default_limits("fault")

    def _default_limits(self, kind: str) -> Limits:
        if not self.signal_range:
            return NO_LIMITS
        low, high = self.signal_range
        below, above = getattr(self._signalling(low, high), kind)
        return low + below * (high - low), low + above * (high - low)

    def _signalling(self, low: float, high: float) -> Signalling:
        if self.model:
            return SENSORS[self.model].signalling or plain_signalling(low, high)
        loop = {"A": (0.004, 0.02), "mA": (4, 20)}.get(self.signal_unit)
        return NE43 if loop and np.allclose((low, high), loop) else plain_signalling(low, high)

    def to_value(self, signal: Any) -> Any:
        """Return the value, in `unit`, for a signal in `signal_unit`; numbers or arrays."""
        if self.polynomial:
            return polyval(signal, self.polynomial)
        if not (self.range and self.signal_range):
            return signal * self._per_hertz()
        share = (signal - self.signal_range[0]) / (self.signal_range[1] - self.signal_range[0])
        return self.range[0] + (share * abs(share) if self.square_root else share) * (self.range[1] - self.range[0])

    def to_signal(self, value: Any) -> Any:
        """Return the signal, in `signal_unit`, that gives `value`: the inverse of `to_value`."""
        if self.polynomial:
            return self._solved(Polynomial(self.polynomial), value)
        if not (self.range and self.signal_range):
            return value / self._per_hertz()
        share = (value - self.range[0]) / (self.range[1] - self.range[0])
        share = np.sign(share) * np.sqrt(abs(share)) if self.square_root else share
        return self.signal_range[0] + share * (self.signal_range[1] - self.signal_range[0])

    def _per_hertz(self) -> float:
        if self.pulses_per_turn:
            return conversion("Hz", self.unit).factor / self.pulses_per_turn
        return conversion("m^3/s", self.unit).factor * self.pulse_volume if self.pulse_volume else 1.0

    def _solved(self, curve: Polynomial, value: Any) -> Any:
        """Invert a calibration by Newton's method, from the middle of the signal's range."""
        slope = curve.deriv()
        start = sum(self.signal_range) / 2 if self.signal_range else 0.0
        signal = start if slope(start) else start + 1.0
        for _ in range(1 if curve.degree() == 1 else 30):
            signal = signal - (curve(signal) - value) / slope(signal)
        return signal

    def uncertainty_at(self, value: float) -> float | None:
        """Return the 95 % uncertainty of `value`, both in `unit`, or None if the rig file states none."""
        if self.uncertainty is None:
            return None
        return math.hypot(self.uncertainty.of_reading * value, self.uncertainty.absolute)
