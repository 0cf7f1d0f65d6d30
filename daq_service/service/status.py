"""The payloads that say how the rig stands now: `meta`, `live` and `health`."""

import time
from collections.abc import Callable

from daq_service import __version__
from daq_service.acquisition.acquisition import Acquisition
from daq_service.acquisition.latest import Latest
from daq_service.acquisition.scaling import instrument_of
from daq_service.mqtt.topics import SCHEMA_VERSION
from daq_service.results import Json, plain
from daq_service.rig import Rig
from daq_service.service.evaluator import Evaluator
from daq_service.storage import Recorder

STALLED_S = 5.0  # after which the evaluation's word is no longer taken


class Status:
    def __init__(
        self,
        rig: Rig,
        acquisition: Acquisition,
        latest: Latest,
        recorder: Recorder,
        evaluator: Evaluator,
        now: Callable[[], str],
    ) -> None:
        self._rig, self._acquisition, self._latest = rig, acquisition, latest
        self._recorder, self._evaluator, self._now = recorder, evaluator, now
        self._described = {
            name: _channel(channel.describe(name).unit, channel.instrument)
            for name, channel in rig.channels.items()
            if channel.instrument
        }
        self._started_s = time.monotonic()

    def channels(self) -> dict[str, Json]:
        """Return every channel known so far. A replayed file's columns are known only once it plays."""
        measured = {
            name: _channel(reading.channel.unit, instrument_of(reading.stream))
            for name, reading in self._latest.readings().items()
        }
        derived = {channel.name: _channel(channel.unit, None) for channel in self._evaluator.snapshot.derived_channels}
        return self._described | measured | derived

    def meta(self) -> Json:
        method = self._rig.pressure_time
        return self._heading() | {
            "schema_version": SCHEMA_VERSION,
            "version": __version__,
            "commands": self._rig.mqtt.commands,
            "channels": self.channels(),
            "pressure_time": method
            and {"pressures": list(method.pressures), "gate": method.gate, "reference": method.reference},
        }

    def live(self) -> Json:
        readings, snapshot = self._latest.readings(), self._evaluator.snapshot
        streams = set(filter(self._acquisition.is_live, {reading.stream for reading in readings.values()}))
        values: Json = dict.fromkeys(["time", *self._described, *(each.name for each in snapshot.derived_channels)])
        values |= {name: reading.value if reading.stream in streams else None for name, reading in readings.items()}
        # The pipeline keeps time by its samples, so it cannot tell that they have all stopped.
        if streams and self._evaluator.stalled_s < STALLED_S:
            values |= plain(snapshot.derived_values)
        return values | {"time": self._now()}

    def health(self) -> Json:
        instruments, disk = self._acquisition.health(), self._recorder.health()
        reasons = self._reasons(instruments, disk)
        losses = [part["lost_samples"] for part in (*instruments.values(), disk)]
        return self._heading() | {
            "uptime_s": round(time.monotonic() - self._started_s, 1),
            "ready": not reasons,
            "reasons": reasons,
            "instruments": instruments,
            "disk": disk,
            "backlog": self._recorder.backlog,
            "lost_samples": sum(losses) + self._evaluator.lost_samples,
        }

    def _reasons(self, instruments: Json, disk: Json) -> list[str]:
        reasons = [
            f"{name}: {health['problem'] or health['state']}"
            for name, health in instruments.items()
            if health["state"] != "ok"
        ]
        if disk["state"] in ("paused", "failed"):
            reasons.append(disk["problem"])
        if self._evaluator.stalled_s >= STALLED_S:
            return [*reasons, "the evaluation is busy or stuck"]
        if not any(health["state"] in ("ok", "degraded") for health in instruments.values()):
            return reasons  # what the pipeline last saw of the flow is no longer so
        return [*reasons, *self._evaluator.snapshot.hindrances]

    def _heading(self) -> Json:
        return {"time": self._now(), "rig": self._rig.name, "run": self._recorder.run_id}


def _channel(unit: str, instrument: str | None) -> Json:
    return {"unit": unit, "instrument": instrument, "derived": instrument is None}
