"""What the campaign's results have in common."""

from collections.abc import Mapping

from daq_service.results import Json, Result, plain
from daq_service.rig import Rig


def result(rig: Rig, kind: str, name: str, start_s: float, end_s: float, body: Json) -> Result:
    head = {"id": name, "rig": rig.name, "start_s": start_s, "end_s": end_s}
    return Result(kind, name, start_s, end_s, plain(head | body))


def timed_id(run_id: str, what: str, time_s: float) -> str:
    """Return an id that comes out the same when the same samples are evaluated again."""
    return f"{run_id}-{what}-{time_s:.0f}".removeprefix("-")


def warning_list(warnings: Mapping[str, str]) -> list[Json]:
    return [{"code": code, "message": message} for code, message in warnings.items()]
