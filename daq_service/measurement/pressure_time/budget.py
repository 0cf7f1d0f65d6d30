"""The uncertainty of a pressure-time discharge, after Hulaas and Dahlhaug and the NTNU form of their line term."""

import math
from dataclasses import dataclass

import numpy as np

from daq_service.measurement.pressure_time.diagram import Diagram
from daq_service.measurement.pressure_time.recovery import Recovery
from daq_service.measurement.pressure_time.setup import Limits, Setup
from daq_service.measurement.pressure_time.step import Step
from daq_service.measurement.uncertainty import DENSITY, Inputs, Uncertain

# What is assumed where the rig file is silent, at 95 %.
ASSUMED = {"pipe_factor": 0.002, "transducer": 0.0025, "density": 0.0001, "timing": 0.0001, "leakage": 0.1}
FLOW = "m^3/s"
SHORTEST_REACH_M, FASTEST_WAVE_M_S = 10.0, 1400.0


@dataclass(frozen=True)
class Sensitivities:
    """The change of discharge for a pascal more in each line, and for a pascal-second more in the integral."""

    running: float
    static: float
    area: float

    @classmethod
    def of(cls, diagram: Diagram, recovery: Recovery) -> "Sensitivities":
        running = -float(recovery.weights @ recovery.friction_shape)
        area = float(recovery.weights[diagram.stop - diagram.span.start - 1]) / diagram.step_s
        return cls(running, -float(recovery.weights.sum()) - running, area)


def half_windows(diagram: Diagram, recovery: Recovery) -> dict[str, float]:
    """Return the change of discharge when a line is taken from the earlier or the later half of its time."""
    by = Sensitivities.of(diagram, recovery)
    running = [by.running * (half - diagram.running.pressure_pa) for half in diagram.running.halves_pa[::-1]]
    static = [by.static * (half - diagram.static.pressure_pa) for half in diagram.static.halves_pa]
    order = 1 if diagram.step_s > 0 else -1
    names = ("running_first", "running_second", "static_first", "static_second")
    return dict(zip(names, running[::order] + static[::order], strict=True))


class ClosureInputs:
    """The inputs of one closure. The steps of a cascade share the pipe, the transducers and the friction law."""

    def __init__(self, setup: Setup, rise_pa: float) -> None:
        self._setup = setup
        self._inputs = inputs = Inputs()
        stated = vars(setup.stated).copy()
        if stated["transducer"] is None and (error_pa := setup.transducer_error_pa(rise_pa)) is not None:
            stated["transducer"] = error_pa / rise_pa

        def factor(key: str, source: str, value: float = 1.0, unit: str = "") -> Uncertain:
            part = ASSUMED[key] if stated[key] is None else stated[key]
            return inputs.add(source, value, expanded=part * value, assumed=stated[key] is None, unit=unit) / value

        reach, leakage = setup.reach, setup.leakage_m3_s
        self.density = reach.density_kg_m3 * factor("density", DENSITY, reach.density_kg_m3, "kg/m^3")
        self._scale = (
            factor("transducer", "transducer")
            * factor("timing", "timing")
            / factor("pipe_factor", "pipe factor", reach.pipe_factor_1_m, "1/m")
            * (reach.density_kg_m3 / self.density)
        )
        unstated = stated["leakage"] is None
        size = ASSUMED["leakage"] * leakage if unstated else stated["leakage"]
        self.leakage = inputs.add("leakage", leakage, expanded=size, assumed=unstated, unit=FLOW)

    def open_gate(self, flow_m3_s: float) -> Uncertain:
        """Return the doubt that a gate which does not read quite shut leaves."""
        return self._inputs.add("gate not shut", expanded=flow_m3_s, distribution="rectangular", unit=FLOW)

    def change(self, step: Step, diagram: Diagram, recovery: Recovery, known_m3_s: float, suffix: str) -> Uncertain:
        """Return a step's change of discharge. `suffix` tells its own terms from those of other steps."""
        change_m3_s = recovery.discharge_m3_s - known_m3_s
        by = Sensitivities.of(diagram, recovery)
        left = (recovery.flow_m3_s - known_m3_s) / change_m3_s

        # The true loss lies between the law that was used and a linear one; half their difference stands for it.
        between_laws = recovery.friction_pa * float(recovery.weights @ (left - recovery.friction_shape))
        total = change_m3_s * self._scale + between_laws / 2 * self._inputs.add("friction law", expanded=1.0)

        turbulence = diagram.static_noise + (diagram.running_noise - diagram.static_noise) * np.clip(left, 0, 1) ** 2
        running_pa = diagram.scatter_pa(diagram.running.weights, diagram.running_noise)
        static_pa = diagram.scatter_pa(diagram.static.weights, diagram.static_noise)
        for source, sensitivity, standard, unit in (
            ("pressure noise", 1.0, diagram.scatter_pa(recovery.weights * np.sqrt(turbulence), 1.0), FLOW),
            ("running line", by.running, running_pa, "Pa"),
            ("static line", by.static, static_pa, "Pa"),
        ):
            total += sensitivity * self._inputs.add(
                source + suffix,
                standard=standard,
                type="A",
                degrees_of_freedom=diagram.degrees_of_freedom / 2,  # the three rest on one estimate of the noise
                random=True,
                unit=unit,
            )

        # Half a window scatters about the whole by the line's own noise, which is counted above.
        halves = sum(change**2 for change in half_windows(diagram, recovery).values()) / 2
        beyond_noise = math.sqrt(max(0.0, halves - (by.running * running_pa) ** 2 - (by.static * static_pa) ** 2))
        # A drift that was taken out may have begun at another time; one that was not may be real all the same.
        drift_pa_s = math.hypot(step.drift_pa_s, diagram.weights_s @ diagram.drift_pa(only_significant=False))
        stated_pa_s = (self._setup.stated.zero_drift or 0.0) * diagram.duration_s
        first, last = ("start point", "end point")[:: 1 if diagram.step_s > 0 else -1]
        first_pa_s, last_pa_s = (
            math.hypot(diagram.unexplained_pa_s(line, noise), diagram.shelf_pa_s(line, noise) / math.sqrt(3))
            for line, noise in ((diagram.running, diagram.running_noise), (diagram.static, diagram.static_noise))
        )
        for source, standard, distribution in (
            ("half windows", beyond_noise, "normal"),
            ("zero drift", by.area * math.hypot(drift_pa_s, stated_pa_s) / math.sqrt(3), "rectangular"),
            (first, by.area * first_pa_s, "normal"),
            (last, by.area * last_pa_s, "normal"),
            ("sampling", by.area * math.hypot(diagram.sampling_pa_s, self._aliased_pa_s(diagram)), "normal"),
            ("transducer spread", by.area * step.disagreement_pa_s, "normal"),
        ):
            total += self._inputs.add(source + suffix, standard=standard, distribution=distribution, unit=FLOW)  # type: ignore[arg-type]
        return total

    def _aliased_pa_s(self, diagram: Diagram) -> float:
        """Return the doubt in an after-wave that slow sampling may have made up from a quicker one."""
        # No pipe that holds the reach rings more quickly than the reach alone would.
        quarter_period_s = (self._setup.reach.length_m or SHORTEST_REACH_M) / FASTEST_WAVE_M_S
        slow = abs(diagram.step_s) > max(quarter_period_s, 1.01 / Limits.rate)
        return diagram.swing_pa_s / math.sqrt(3) if slow else 0.0
