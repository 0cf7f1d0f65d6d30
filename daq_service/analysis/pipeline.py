"""The one way from samples to results."""

from collections.abc import Sequence

from daq_service.results import Json, Result
from daq_service.rig import Rig
from daq_service.samples import Channel, Samples


class Pipeline:
    """Turns one run's samples into results. It has no clock, thread or I/O, and block sizes do not change its results.

    `history` holds the results and annotations of earlier runs, oldest first.
    """

    def __init__(self, rig: Rig, run_id: str = "", history: Sequence[Result] = ()) -> None:
        self._rig = rig

    def feed(self, samples: Samples) -> list[Result]:
        """Take the next block of any stream."""
        return []

    def finish(self) -> list[Result]:
        """Evaluate what is pending, because the input ended or fell silent. Feeding may go on afterwards."""
        return []

    def annotate(self, annotation: Result) -> list[Result]:
        """Take an operator's label, note or exclusion, and return the results that it changes."""
        return []

    def progress(self) -> Json | None:
        """Return the detector's state, or None for a rig without [pressure_time]."""
        return None

    def hindrances(self) -> list[str]:
        """Return why a closure should not start now; nothing if it may."""
        return []

    @property
    def derived_channels(self) -> tuple[Channel, ...]:
        return ()

    def derived_values(self) -> dict[str, float | None]:
        """Return the newest value of each derived channel."""
        return {}

    @property
    def resume_s(self) -> float:
        """The time from which a new Pipeline must be fed to find every closure that this one has not yet returned."""
        return float("-inf")
