"""What an Accusonic's numbers mean, however they arrive."""

from collections.abc import Mapping

from drivers.accusonic.settings import METRIC_UNITS, AccusonicInput, MeterUnits
from drivers.base import Block
from drivers.readings import Reading, block_of, failed

_ENGLISH_UNITS = {"flow": "ft^3/s", "level": "ft", "temperature": "degF", "velocity": "ft/s", "sound_speed": "ft/s"}

# Wide enough for any water conduit, in either system of units.
PLAUSIBLE = {
    "flow": (-1e6, 1e6),
    "level": (-1e5, 1e5),
    "temperature": (-20.0, 212.0),
    "velocity": (-200.0, 200.0),
    "sound_speed": (0.0, 6000.0),
}


def meter_block(
    meter: MeterUnits, inputs: Mapping[str, AccusonicInput], readings: Mapping[str, Reading], age_s: float = 0.0
) -> Block:
    """Return the rig's channels from the meter's `readings`, which are keyed by source."""
    units = METRIC_UNITS if meter.units == "metric" else _ENGLISH_UNITS
    return block_of(
        {name: _reading(meter, wanted, readings) for name, wanted in inputs.items()},
        tuple(units.get(wanted.quantity, "") for wanted in inputs.values()),
        age_s,
    )


def _reading(meter: MeterUnits, wanted: AccusonicInput, readings: Mapping[str, Reading]) -> Reading:
    reading = readings[wanted.source]
    if wanted.quantity == "flow":
        return reading._replace(value=reading.value * meter.flow_scale)
    # A dead path shows velocity 0, which is also a true reading; only its sound speed of 0 gives it away.
    if wanted.quantity in ("velocity", "sound_speed") and (sound := readings.get(f"sound_speed_{wanted.index}")):
        if sound.problem:
            return sound
        if sound.value == 0:
            return failed(f"path {wanted.index} is dead (sound speed 0); it is dry, or its transducer or cable failed")
    return reading
