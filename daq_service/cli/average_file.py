"""Wires a file through the scaler to the time-mean, and words the result."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from daq_service.acquisition.scaling import Scaler
from daq_service.analysis.campaign.averages import LiveAverage, average_body
from daq_service.analysis.campaign.gauges import Gauges
from daq_service.cli.check_view import printable
from daq_service.cli.progress import progress_bar
from daq_service.errors import InputError
from daq_service.files.read import read_blocks
from daq_service.measurement.averaging import Thinner, time_mean
from daq_service.measurement.uncertainty import Inputs
from daq_service.report.rounding import percent, rounded, with_uncertainty
from daq_service.results import Json, plain
from daq_service.rig import Rig
from daq_service.rig.campaign import Average, Waterway
from daq_service.rig.file import FileFormat
from daq_service.samples import Flag, Samples


def average_file(
    path: Path, name: str, rig: Rig | None, file_format: FileFormat | None, span_s: tuple[float, float], overrides: Json
) -> Json:
    """Return the time-mean of a column, or of a channel that the rig computes from the columns."""
    if not (span_s[0] < span_s[1] and math.isfinite(overrides.get("period", 0))):
        raise InputError("--start must lie before --end, and they and --period must be numbers")
    settings = (rig.average.get(name, Average()) if rig else Average()).model_copy(update=overrides)
    computed = rig is not None and name in rig.derived_units()
    with progress_bar("Reading") as progress:
        wanted = tuple(rig.campaign_channel_keys()) if rig and computed else (name,)
        blocks = read_blocks(path, rig, file_format=file_format, progress=progress, wanted=wanted, require=False)
        samples = _between(map(Scaler(rig).scale, blocks), *span_s)
        body = (
            _of_computed(samples, name, rig, settings) if rig and computed else _of_column(samples, name, rig, settings)
        )
    if body is None:
        where = " between --start and --end" if span_s != (-math.inf, math.inf) else ""
        raise InputError(
            f"{path}: '{name}' has fewer than two readings{where}; `daq-service inspect` shows what it holds"
        )
    return dict(plain(body))


def _between(blocks: Iterable[Samples], start_s: float, end_s: float) -> Iterator[Samples]:
    for block in blocks:
        if (kept := (start_s <= block.time_s) & (block.time_s <= end_s)).any():
            yield replace(block, time_s=block.time_s[kept], values=block.values[:, kept], flags=block.flags[:, kept])


def _of_column(blocks: Iterable[Samples], name: str, rig: Rig | None, settings: Average) -> Json | None:
    thinner, unit, flags = Thinner(), "", Flag(0)
    for block in blocks:
        for row, channel in enumerate(block.channels):
            if channel.name == name:
                thinner.add(block.time_s, block.values[row])
                unit, flags = channel.unit, flags | int(np.bitwise_or.reduce(block.flags[row]))
    time_s, values = thinner.series()
    if len(values) < 2:
        return None
    if np.abs(values).max() > 1e30:
        raise InputError(
            f"'{name}' holds {values[np.abs(values).argmax()]:g}, a logger's mark for a fault; empty such cells"
        )
    found, inputs = time_mean(time_s, values, settings.harmonics, settings.period), Inputs()
    mean = found.uncertain(inputs, settings.identification, unit)
    if rig and name in rig.channels:
        mean += inputs.add(
            f"{name} sensor", expanded=rig.channels[name].uncertainty_at(found.mean.value) or 0, unit=unit
        )
    head = {"channel": name, "unit": unit, "start_s": time_s[0], "end_s": time_s[-1]}
    return head | average_body(found, mean, flags, rig.waterway if rig else Waterway())


def _of_computed(blocks: Iterable[Samples], name: str, rig: Rig, settings: Average) -> Json | None:
    gauges = Gauges(rig)
    for block in blocks:
        gauges.bins.add(block)
    if not gauges.bins.first_s < gauges.bins.newest_s:
        return None
    whole = LiveAverage(rig, "", gauges, name, settings.model_copy(update={"window": math.inf}))
    results = whole.renew(gauges.bins.newest_s, None)
    return {key: value for key, value in results[0].body.items() if key not in ("id", "rig")} if results else None


def average_text(body: Json) -> str:
    mean, uncertainty, unit = body["mean"], body["uncertainty"], body["unit"]
    rows = {
        "time-mean": f"{with_uncertainty(mean, uncertainty, unit)} (95 %: {percent(uncertainty, mean)})",
        "arithmetic mean": f"{rounded(body['arithmetic_mean'], uncertainty)} {unit}",
        "oscillation": "none was fitted, so this is the plain mean",
    }
    if body["period_s"]:
        rows["oscillation"] = (
            f"{body['periods']:.1f} periods of {rounded(body['period_s'])} s, {body['harmonics']} harmonics, "
            f"damping {body['damping_1_s']:.2g} 1/s"
        )
        rows["sensitivity"] = ", ".join(f"{name} {percent(move, mean)}" for name, move in body["sensitivity"].items())
    if expected := body["expected_periods_s"]:
        rows["from geometry"] = ", ".join(f"{name.replace('_', ' ')} {rounded(s)} s" for name, s in expected.items())
    lines = [f"{body['channel']}, from {body['start_s']:.10g} to {body['end_s']:.10g} s"]
    lines += [f"  {label:16} {text}".rstrip() for label, text in rows.items()]
    lines += [f"warning: {warning['message']}" for warning in body["warnings"]]
    return "\n".join(map(printable, lines))
