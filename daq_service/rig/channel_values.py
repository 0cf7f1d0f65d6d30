"""Numbers, ranges and uncertainties whose unit is the channel's own, and so is known only when the table is read."""

import math
import re
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationInfo

from daq_service.rig.sensors import Limits
from daq_service.units import compatible, conversion, parse_quantity, split_quantity

_SI = {"", "Pa", "m", "m^3", "m^3/s", "m3/s", "m/s", "kg", "kg/s", "N", "N*m", "Nm", "W", "K", "s", "V", "A", "Hz"}
_OF_SPAN = re.compile(r"%\s*(FS|of span)", re.IGNORECASE)


@dataclass(frozen=True)
class Uncertainty:
    """Independent parts of a 95 % uncertainty."""

    of_reading: float = 0.0
    absolute: float = 0.0  # in the channel's unit


def number_in(value: Any, unit: str, bare_unit: str = "") -> float:
    """Return a number of the rig file in `unit`. A bare one is refused where reading it as SI would surprise."""
    if isinstance(value, str):
        number, written = split_quantity(value)
        if written:
            return parse_quantity(value, unit)
        value = number
    if not (type(value) is int and abs(value) < 2**63) and not (type(value) is float and not math.isnan(value)):
        raise ValueError(f'must be a number, or a number with its unit like "2.5 {unit or "m"}"')
    if unit == bare_unit or (unit in _SI and not bare_unit) or math.isinf(value):
        return float(value)
    if value == 0 and not compatible(unit, "K"):
        return 0.0
    raise ValueError(f'a bare number is in SI units, not in {unit}; write it with its unit, like "{value:g} {unit}"')


def difference_in(value: Any, unit: str) -> float:
    """Return a difference in `unit`, to which the offset of a temperature scale does not apply."""
    number, written = split_quantity(value) if isinstance(value, str) else (0.0, "")
    return number * conversion(written, unit).factor if written else number_in(value, unit)


def pair_in(value: Any, unit: str, bare_unit: str = "", *, rising: bool = True, finite: bool = True) -> Limits:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be two values in square brackets, [low, high]")
    low, high = (number_in(end, unit, bare_unit) for end in value)
    if finite and not math.isfinite(high - low):
        raise ValueError("both ends must be finite")
    if low == high or (rising and low > high):
        raise ValueError("must be [low, high], with the lower value first" if rising else "its ends must differ")
    return low, high


def read_uncertainty(value: Any, info: ValidationInfo) -> Uncertainty:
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
    return Uncertainty(absolute=difference_in(value, unit))
