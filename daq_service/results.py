"""What the analysis hands to the recording, the broker and the reports."""

import json
import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np

Json = dict[str, Any]


@dataclass(frozen=True)
class Result:
    """Something that must be kept and delivered. Its `kind` is also its MQTT topic below the rig's."""

    kind: str
    id: str
    start_s: float  # of the samples it rests on, in its run's time
    end_s: float
    body: Json  # as published; holds `id` and `rig` too
    detail: Json = field(default_factory=dict)  # traces for plots; recorded, but not part of the message


def timed_id(run_id: str, what: str, time_s: float) -> str:
    """Return an id that comes out the same when the same samples are evaluated again."""
    return f"{run_id}-{what}-{time_s:.0f}".removeprefix("-")


def plain(value: Any) -> Any:
    """Return `value` with numpy types as Python's own, and None for every number that is not finite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    return value


def to_json(value: Any, indent: int | None = None) -> str:
    """Return strict JSON, which has no NaN or infinity."""
    return json.dumps(plain(value), allow_nan=False, indent=indent, separators=None if indent else (",", ":"))


def utc_text(unix_s: float) -> str:
    """Return a time as every message carries it, such as 2026-03-01T09:30:00.250Z."""
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
