"""Units at the edges: text to SI and back. Common units skip pint, whose registry takes half a second to load."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from daq_service.errors import InputError

ZERO_CELSIUS_K = 273.15


@dataclass(frozen=True)
class Conversion:
    """The affine map `value * factor + offset` from one unit to another."""

    factor: float = 1.0
    offset: float = 0.0

    def __call__(self, value: Any) -> Any:
        return value * self.factor + self.offset


_COMMON: dict[str, tuple[str, Conversion]] = {
    **{
        si: (si, Conversion())
        for si in (
            "",
            "Pa",
            "m",
            "m^2",
            "m^3/s",
            "m/s",
            "kg/m^3",
            "s",
            "Hz",
            "K",
            "V",
            "A",
            "W",
            "N",
            "N*m",
            "m^3",
            "ohm",
            "dB",
        )
    },
    "%": ("", Conversion(0.01)),
    "kPa": ("Pa", Conversion(1e3)),
    "MPa": ("Pa", Conversion(1e6)),
    "bar": ("Pa", Conversion(1e5)),
    "mbar": ("Pa", Conversion(1e2)),
    "mm": ("m", Conversion(1e-3)),
    "l/s": ("m^3/s", Conversion(1e-3)),
    "ms": ("s", Conversion(1e-3)),
    "min": ("s", Conversion(60.0)),
    "kHz": ("Hz", Conversion(1e3)),
    "degC": ("K", Conversion(1.0, ZERO_CELSIUS_K)),
    "mA": ("A", Conversion(1e-3)),
    "mV": ("V", Conversion(1e-3)),
    "V/V": ("", Conversion()),
    "mV/V": ("", Conversion(1e-3)),
    "rpm": ("Hz", Conversion(1 / 60)),
    "h": ("s", Conversion(3600.0)),
    "l": ("m^3", Conversion(1e-3)),
    "kN": ("N", Conversion(1e3)),
    "kN*m": ("N*m", Conversion(1e3)),
    "kW": ("W", Conversion(1e3)),
    "MW": ("W", Conversion(1e6)),
}

# Spellings on nameplates and in loggers that pint lacks or reads as something else (Nm is a yarn count there).
_SPELLINGS = {
    "-": "",
    "1": "",
    "°C": "degC",
    "deg C": "degC",
    "°F": "degF",
    "deg F": "degF",
    "pa": "Pa",
    "PA": "Pa",
    "kpa": "kPa",
    "KPa": "kPa",
    "KPA": "kPa",
    "Bar": "bar",
    "BAR": "bar",
    "barg": "bar",
    "bara": "bar",
    "PSI": "psi",
    "psig": "psi",
    "psia": "psi",
    "psid": "psi",
    "mWC": "m_H2O",
    "mWS": "m_H2O",
    "Nm": "N*m",
    "kNm": "kN*m",
    "RPM": "rpm",
    "cfs": "ft^3/s",
    "sec": "s",
    "S/s": "Hz",
    "kS/s": "kHz",
}
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
_UNIT_TEXT = re.compile(r"(?:[^\W\d]\w*|[%°/*·() ]|\^-?\d(?![\d^])|1(?=/))*")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _spelled(unit: str) -> str:
    unit = unit.strip().replace("³", "^3").replace("²", "^2").replace("**", "^")
    return _SPELLINGS.get(unit, re.sub(r"\b(m|mm|cm|dm|ft|in)([23])\b", r"\1^\2", unit))


def _parsed(unit: str) -> Any:
    problem = InputError(f"'{unit}' is not a known unit; write it like Pa, kPa, m^3/s, degC, rpm or %")
    if len(unit) > 40 or not _UNIT_TEXT.fullmatch(unit):
        raise problem
    try:
        return _registry().parse_units(unit)
    except Exception:  # pint's parser raises a dozen unrelated types
        raise problem from None


@cache
def conversion(unit: str, to: str) -> Conversion:
    """Return the map from `unit` to `to`, or raise InputError if they measure different things.

    A turn counts as one, so 60 rpm is 1 Hz and 2 pi rad/s.
    """
    source, target = _spelled(unit), _spelled(to)
    if source == target:
        return Conversion()
    cure = f"; for a temperature write deg{source}" if source in ("C", "F") else ""
    mismatch = InputError(f"'{unit}' cannot be converted to {to or 'a plain number'}{cure}")
    if source in _COMMON and target in _COMMON:
        (kind, up), (target_kind, down) = _COMMON[source], _COMMON[target]
        if kind != target_kind:
            raise mismatch
        return Conversion(up.factor / down.factor, (up.offset - down.offset) / down.factor)
    have, want = _parsed(source), _parsed(target)
    if have.dimensionality != want.dimensionality:
        raise mismatch
    offset, one = (_registry().Quantity(value, have).to(want).magnitude for value in (0.0, 1.0))
    return Conversion((one - offset) * math.tau ** (_angles(want) - _angles(have)), offset)


def _angles(unit: Any) -> int:
    return int(dict(_registry().Quantity(1.0, unit).to_root_units().unit_items()).get("radian", 0))


def compatible(unit: str, other: str) -> bool:
    """Tell whether both units are known and measure the same thing."""
    try:
        conversion(unit, other)
    except InputError:
        return False
    return True


def split_quantity(text: str) -> tuple[float, str]:
    """Return the number and the unit of text such as "69 ft"."""
    match = _QUANTITY.fullmatch(text)
    if not match or match[2].startswith(","):
        raise InputError(f"'{text}' is not a number with a unit; write it like \"2.5 m\", with a decimal point")
    return float(match[1]), match[2]


def parse_quantity(text: str, to: str) -> float:
    """Return text such as "69 ft" as a number in the unit `to`. A number without a unit is taken to be in `to`."""
    value, unit = split_quantity(text)
    return float(conversion(unit, to)(value)) if unit else value
