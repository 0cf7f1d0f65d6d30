"""Notes that stand in for results that cannot be had. Retention keeps the samples that such a note spans."""

from dataclasses import replace

from daq_service.analysis.pipeline import Pipeline
from daq_service.mqtt.commands import Command
from daq_service.results import Result, timed_id
from daq_service.rig import Rig


def failure_note(rig: Rig, run_id: str, start_s: float, end_s: float) -> Result:
    text = f"the evaluation failed at {end_s:.0f} s, so a closure of that time has no result; try `analyse`"
    return _note(timed_id(run_id, "unevaluated", end_s), rig, start_s, end_s, text)


def cascade_notes(rig: Rig, run_id: str, finished: Pipeline) -> list[Result]:
    """Return a note if a run ends between the steps of a cascade, since the next run cannot take them up."""
    progress = finished.progress()
    if not (progress and progress["steps"]):
        return []
    first_s = progress["steps"][0]["start_s"]
    text = (
        f"the service stopped before the gate had shut, so the steps from {first_s:.0f} s on have no result; "
        "a closure that follows gives only the discharge from its own first step"
    )
    return [_note(timed_id(run_id, "steps", first_s), rig, finished.resume_s, progress["time_s"], text)]


def _note(name: str, rig: Rig, start_s: float, end_s: float, text: str) -> Result:
    return replace(Command(action="note", text=text).annotation(name, rig.name, end_s), start_s=start_s)
