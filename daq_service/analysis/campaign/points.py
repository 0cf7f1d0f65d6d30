"""An operating point, averaged over a stretch of time, and the comparison of its meters."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from daq_service.analysis.campaign.bins import MOST_MISSING
from daq_service.analysis.campaign.bodies import warning_list
from daq_service.analysis.campaign.gauges import Gauges
from daq_service.analysis.campaign.index import Calibration
from daq_service.analysis.campaign.steady import reading_length_s, stability_checks, unsteadiness
from daq_service.measurement.comparison import Pair, compare
from daq_service.measurement.floats import Floats
from daq_service.measurement.statistics import mean_of, outliers
from daq_service.measurement.uncertainty import Budget, Inputs, Uncertain, budget, student, value_of
from daq_service.results import Json
from daq_service.rig import Rig
from daq_service.rig.campaign import ACOUSTIC_DISCHARGE, INDEX_DISCHARGE
from daq_service.samples import Flag

PRESSURE_TIME = "pressure_time"
_INVALIDATING = {"clipped", "gap", "unsteady", "implausible", "invalid_closure"}
_LEAST_EFFICIENCY = 0.1  # below this the unit idles, and the point would only bend the curve
_SPIKE = 0.005
_UNKNOWN = Budget(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, ())


@dataclass(frozen=True)
class Step:
    """What a closure says about one of its steps."""

    body: Json
    valid: bool

    def discharge(self, inputs: Inputs) -> Uncertain:
        value, lines = self.body.get("discharge_m3_s"), self.body.get("budget")
        if value is None or self.body.get("uncertainty_m3_s") is None:
            return math.nan
        if lines:
            return inputs.restore(value, lines)
        return inputs.add("pressure-time", value, expanded=self.body["uncertainty_m3_s"], unit="m^3/s")

    @property
    def density_kg_m3(self) -> float | None:
        mass_flow, discharge = self.body.get("mass_flow_kg_s"), self.body.get("discharge_m3_s")
        return mass_flow / discharge if mass_flow and discharge else None


class Point:
    """The plant between two times. Its discharge is that of the closure's `step`, if there is one, or a meter's."""

    def __init__(
        self, rig: Rig, gauges: Gauges, span_s: tuple[float, float], index: Calibration | None, step: Step | None = None
    ) -> None:
        self._rig, self._gauges, self._span_s, self._step = rig, gauges, span_s, step
        inputs = Inputs()
        # The closure's inputs come first, so that the budget shows those that are shared as the closure does.
        self._discharges = {PRESSURE_TIME: step.discharge(inputs)} if step else {}
        self.plant = gauges.scattered_plant(*span_s, index, inputs)
        self._discharges |= {meter: self._metered(meter) for meter in gauges.meters}
        self._source = PRESSURE_TIME if step else self.plant.meter
        self.discharge = _budget(self._discharges.get(self._source or "", math.nan))

    @cached_property
    def body(self) -> Json:
        discharge = self._discharges.get(self._source or "", math.nan)
        now = self.plant.performance(discharge, self._step.density_kg_m3 if self._step else None)
        head, power, efficiency = _budget(now.head_m), _budget(now.power_w), _budget(now.efficiency)
        shown = efficiency if self._rig.efficiency else self.discharge
        checks = self._checks()
        needed = self._rig.efficiency.needed if self._rig.efficiency else []
        warnings = self.channel_warnings(needed + self._channels_of(self._source)) | self._meter_warnings(self._source)
        if reasons := unsteadiness(checks):
            warnings["unsteady"] = "; ".join(reasons)
        if self._step and not self._step.valid:
            warnings["invalid_closure"] = "the closure that gave the discharge is invalid"
        if self._rig.efficiency and not (
            _LEAST_EFFICIENCY < efficiency.value < 1 or "gap" in warnings or math.isnan(self.discharge.value)
        ):
            warnings["implausible"] = (
                "the efficiency is not between 10 and 100 %: the unit idles, or a unit or sign is wrong"
            )
        return now.coefficients() | {
            "valid": not (warnings.keys() & _INVALIDATING or math.isnan(shown.value)),
            "warnings": warning_list(warnings),
            "discharge_from": self._source,
            "discharge_m3_s": self.discharge.value,
            "discharge_uncertainty_m3_s": self.discharge.expanded,
            "head_m": head.value,
            "head_uncertainty_m": head.expanded,
            "specific_energy_j_kg": value_of(now.specific_energy_j_kg),
            "power_w": power.value,
            "power_uncertainty_w": power.expanded,
            "hydraulic_power_w": value_of(now.hydraulic_power_w),
            "torque_n_m": now.torque_n_m,
            "speed_rpm": 60 * value_of(now.speed_hz),
            "efficiency": efficiency.value,
            "efficiency_uncertainty": efficiency.expanded,
            "efficiency_random_uncertainty": efficiency.random,
            "density_kg_m3": value_of(now.density_kg_m3),
            "gravity_m_s2": value_of(now.gravity_m_s2),
            "coverage_factor": shown.coverage_factor,
            "budget": shown.lines_json(),
            "checks": checks,
            "channels": [self._channel_body(name) for name in self._gauges.si_units],
            "acoustic": self.plant.section.body() if self.plant.section else None,
        }

    def comparison(self) -> Json | None:
        """Return every meter that can be trusted here against every other, if there are two."""
        budgets = {name: _budget(discharge) for name, discharge in self._discharges.items()}
        usable = {
            name: self._discharges[name]
            for name, own in budgets.items()
            if not math.isnan(own.value) and self.is_sound(self._channels_of(name))
        }
        if len(usable) < 2 or (self._step and not self._step.valid):
            return None
        pairs = compare(usable)
        warnings = {code: text for name in usable for code, text in self._meter_warnings(name).items()}
        if apart := [pair for pair in pairs if not pair.agree]:
            warnings["disagreement"] = "beyond their uncertainty: " + "; ".join(map(_difference_text, apart))
        meters = [
            {
                "name": name,
                "discharge_m3_s": budgets[name].value,
                "uncertainty_m3_s": budgets[name].expanded,
                "assumed": any(line.assumed for line in budgets[name].lines),
            }
            for name in usable
        ]
        return {
            "agree": not apart,
            "meters": meters,
            "pairs": list(map(asdict, pairs)),
            "warnings": warning_list(warnings),
        }

    def may_be_still(self) -> bool:
        """Tell whether the meter might show the same in still water."""
        discharge, index = self.discharge, self.plant.index
        unsure = self._source == INDEX_DISCHARGE and index and not index.shows_flow(discharge.value)
        return bool(unsure) or discharge.value <= discharge.expanded

    def is_sound(self, names: list[str]) -> bool:
        return not self.channel_warnings(names).keys() & _INVALIDATING

    def channel_warnings(self, names: list[str]) -> dict[str, str]:
        stretches = {name: self._gauges.bins.stretch(name, *self._span_s) for name in names}
        # An acoustic meter can spare a path, and says so itself.
        spare = self._rig.acoustic.channel_keys().keys() - {self._rig.acoustic.level} if self._rig.acoustic else ()
        stretches |= {name: replace(stretches[name], missing=0.0) for name in spare if name in stretches}
        faults = {
            "gap": ("readings are missing", lambda stretch: stretch.missing > MOST_MISSING),
            "clipped": ("readings are clipped", lambda stretch: Flag.CLIPPED in stretch.flags),
            "uncalibrated": ("readings leave the calibrated range", lambda stretch: Flag.UNCALIBRATED in stretch.flags),
            "outliers": ("outliers are kept in the mean", lambda stretch: _has_spikes(stretch.values)),
        }
        return {
            code: f"{', '.join(found)}: {text}"
            for code, (text, applies) in faults.items()
            if (found := [name for name, stretch in stretches.items() if applies(stretch)])
        }

    def _metered(self, meter: str) -> Uncertain:
        discharge = self.plant.discharge(meter)
        if meter != ACOUSTIC_DISCHARGE or math.isnan(value_of(discharge)):
            return discharge
        # The paths swing together, so the scatter is taken from the discharge and not path by path.
        series = self._gauges.computed(meter, *self._span_s, self.plant.index)[1]
        if np.isnan(series).all():
            return discharge
        mean = mean_of(series[np.isfinite(series)]).as_input(self.plant.inputs, f"{meter} scatter", "m^3/s")
        return discharge - value_of(discharge) + mean

    def _channels_of(self, meter: str | None) -> list[str]:
        return self._gauges.inputs_of(meter) if meter and meter != PRESSURE_TIME else []

    def _meter_warnings(self, meter: str | None) -> dict[str, str]:
        if meter == ACOUSTIC_DISCHARGE and self.plant.section:
            return self.plant.section.warnings()
        index = self.plant.index
        if meter == INDEX_DISCHARGE and index and not index.covers(value_of(self._discharges[meter])):
            return {"extrapolated": "the index is used outside the flows at which closures calibrated it"}
        return {}

    def _checks(self) -> list[Json]:
        start_s, end_s = self._span_s
        count = min(int((end_s - start_s) / reading_length_s(self._rig.steady) + 1e-6), 100)
        edges_s = np.linspace(start_s, end_s, count + 1)
        readings = [self._gauges.plant(*span_s, self.plant.index).watched() for span_s in pairwise(edges_s)]
        checks = stability_checks(readings, self._rig.steady)
        # A closure does not need the meter, which may well sit in a sloshing tailrace.
        return [check for check in checks if not (self._step and check["name"] == "discharge")]

    def _channel_body(self, name: str) -> Json:
        values = self._gauges.bins.stretch(name, *self._span_s).values
        mean = mean_of(values) if len(values) else None
        return {
            "name": name,
            "unit": self._gauges.bins.units.get(name, ""),
            "mean": mean and mean.value,
            "random_uncertainty": mean and mean.standard * student(mean.degrees_of_freedom),
            "outliers": int(outliers(values).sum()),
        }


def _difference_text(pair: Pair) -> str:
    if not pair.relative_difference:
        return f"{pair.first} reads zero, and {pair.second} does not"
    percent = 100 * pair.relative_difference
    uncertainty = abs(percent * pair.uncertainty_m3_s / pair.difference_m3_s)
    return f"{pair.second} is {percent:+.2f} ± {uncertainty:.2f} % from {pair.first}"


def _has_spikes(values: Floats) -> bool:
    """One channel in twenty fails Grubbs' test by chance, so only outliers that are sure and sizeable are warned of."""
    wild = values[outliers(values, risk=0.001)]
    return bool(len(wild) and np.abs(wild - values.mean()).max() > _SPIKE * abs(values.mean()))


def _budget(number: Uncertain) -> Budget:
    return _UNKNOWN if math.isnan(value_of(number)) else budget(number)
