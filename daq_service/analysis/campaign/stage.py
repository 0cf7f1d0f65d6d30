"""The campaign's stage of the pipeline."""

from collections.abc import Sequence

from daq_service.results import Result
from daq_service.rig import Rig
from daq_service.samples import Channel, Samples


class Campaign:
    def __init__(self, rig: Rig, run_id: str = "", history: Sequence[Result] = ()) -> None:
        self.channels: tuple[Channel, ...] = ()

    def feed(self, samples: Samples) -> list[Result]:
        return []

    def take_closure(self, closure: Result) -> list[Result]:
        return [closure]

    def annotate(self, annotation: Result) -> list[Result]:
        return []

    def finish(self) -> list[Result]:
        return []

    def values(self) -> dict[str, float | None]:
        return {}

    def hindrances(self) -> list[str]:
        return []
