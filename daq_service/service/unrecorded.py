"""A closure whose samples never reached the disk can be neither checked nor evaluated again, so it does not count."""

from dataclasses import replace

from daq_service.mqtt.commands import Command
from daq_service.results import Result
from daq_service.storage import Recorder

FLUSH_S = 0.5

_MESSAGE = "the disk did not take all of this closure's samples, so it cannot be checked; make room and repeat it"


def void_unrecorded(results: list[Result], recorder: Recorder) -> tuple[list[Result], list[Result]]:
    """Return the results with such closures and their points made invalid, and an exclusion for each closure."""
    closures = [result for result in results if result.kind == "closure"]
    if closures:
        recorder.flush(FLUSH_S)
    lost = {closure.id: closure for closure in closures if recorder.lost_between(closure.start_s, closure.end_s)}
    exclusions = [
        Command(action="exclude", target=name, text=_MESSAGE).annotation(
            f"{name}-unrecorded", closure.body["rig"], closure.end_s
        )
        for name, closure in lost.items()
    ]
    return [_voided(result) if _closure_of(result) in lost else result for result in results], exclusions


def _closure_of(result: Result) -> str | None:
    return {"closure": result.id, "point": result.body.get("closure")}.get(result.kind)


def _voided(result: Result) -> Result:
    warnings = [*result.body["warnings"], {"code": "unrecorded", "message": _MESSAGE}]
    return replace(result, body=result.body | {"valid": False, "warnings": warnings})
