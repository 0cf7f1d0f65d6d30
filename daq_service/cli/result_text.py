"""Results as plain lines for a terminal."""

from collections.abc import Iterator

from daq_service.cli.printable import printable
from daq_service.report.rounding import percent, rounded, with_uncertainty
from daq_service.results import Json, Result

_FLOW = "m³/s"


def described(result: Result) -> str:
    """Return a result and its warnings as text; nothing for a kind that has no short form."""
    describe = {
        "closure": _closure,
        "point": _point,
        "curve": _curve,
        "index": _index,
        "average": _average,
        "annotation": _annotation,
    }.get(result.kind)
    lines = list(describe(result.body)) if describe else []
    lines += [f"  {warning['code']}: {warning['message']}" for warning in result.body.get("warnings", ())]
    return "\n".join(map(printable, lines))


def _closure(body: Json) -> Iterator[str]:
    discharge, uncertainty = body["discharge_m3_s"], body["uncertainty_m3_s"]
    label = f" ({body['label']})" if body.get("label") else ""
    verdict = "valid" if body["valid"] else "INVALID, do not use"
    yield f"{body['movement'].capitalize()} from {body['start_s']:.2f} to {body['end_s']:.2f} s{label}: {verdict}"
    yield f"  id         {body['id']}"
    if discharge is None:
        return
    whole, random = (percent(part, discharge) for part in (uncertainty, body["random_uncertainty_m3_s"]))
    yield f"  discharge  {with_uncertainty(discharge, uncertainty, _FLOW)}  ({whole} at 95 %, of which random {random})"
    if (reference := body["reference_m3_s"]) is not None:
        difference = percent(discharge - reference, reference, signed=True)
        yield f"  reference  {rounded(reference, uncertainty)} {_FLOW}  (the discharge is {difference} from it)"
    for number, step in enumerate(body["steps"] if len(body["steps"]) > 1 else (), 1):
        flow = with_uncertainty(step["discharge_m3_s"], step["uncertainty_m3_s"], _FLOW)
        yield f"  step {number} at {step['start_s']:.2f} s: {flow}"


def _point(body: Json) -> Iterator[str]:
    flow = with_uncertainty(body["discharge_m3_s"], body["discharge_uncertainty_m3_s"], _FLOW)
    verdict = "" if body["valid"] else ", INVALID"
    yield f"Point from {body['start_s']:.0f} to {body['end_s']:.0f} s{verdict}: {flow}"
    if body.get("efficiency") is not None:
        yield f"  efficiency {_in_percent(body['efficiency'], body['efficiency_uncertainty'])}"


def _curve(body: Json) -> Iterator[str]:
    best = body["best"]
    where = (
        f"best {_in_percent(best['efficiency'], best['uncertainty'])} at {rounded(best['x'])} {body['unit']}"
        if best
        else "too few to fit"
    )
    yield f"Efficiency curve of {len(body['points'])} points: {where}"


def _index(body: Json) -> Iterator[str]:
    yield f"Index: Q = {rounded(body['coefficient'], digits=5)} dp^{rounded(body['exponent'])}, in SI units"


def _average(body: Json) -> Iterator[str]:
    mean = with_uncertainty(body["mean"], body["uncertainty"], body["unit"])
    yield f"Mean of {body['channel']} from {body['start_s']:.0f} to {body['end_s']:.0f} s: {mean}"


def _annotation(body: Json) -> Iterator[str]:
    if body["action"] == "exclude":
        yield f"EXCLUDED: {body['target']}" + (f" ({body['text']})" if body.get("text") else "")


def _in_percent(fraction: float, uncertainty: float | None) -> str:
    return with_uncertainty(100 * fraction, uncertainty and 100 * uncertainty, "%")
