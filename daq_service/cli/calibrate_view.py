"""How `calibrate` shows its result."""

from daq_service.cli.printable import printable
from daq_service.report.rounding import percent, rounded, with_uncertainty
from daq_service.results import Json


def calibration_text(body: Json) -> str:
    unit = body["unit"]
    lines = _weighing_lines(body["gravimetric"]) if body["gravimetric"] else []
    lines += [_row(f"reading {body['signal_unit']}", f"reference {unit}", "residual", "regression, 95 %")]
    for point in body["points"]:
        cells = f"{point['reading']:.8g}", f"{point['reference']:.8g}", rounded(point["residual"], digits=3)
        lines += [_row(*cells, rounded(point["regression_uncertainty"], digits=2)) + "  outlier" * point["outlier"]]
    scatter, band = (f"{rounded(body[key], digits=2)} {unit}".rstrip() for key in ("scatter", "regression_uncertainty"))
    lines += [
        "",
        f"Degree {body['degree']}: scatter {scatter}, with {body['degrees_of_freedom']} degrees of freedom; "
        f"regression uncertainty at most {band} (95 %).",
        *(f"warning: {warning['message']}" for warning in body["warnings"]),
        "",
        "# For the rig file",
        *body["rig_file"].splitlines(),
    ]
    return "\n".join(map(printable, lines))


def _row(*cells: str) -> str:
    return "".join(f" {cell.strip():>17}" for cell in cells)


def _weighing_lines(weighing: Json) -> list[str]:
    timing = with_uncertainty(weighing["timing_error_s"], weighing["timing_error_uncertainty_s"], "s")
    return [
        f"Buoyancy factor {weighing['buoyancy_factor']:.6f}; diverter timing error {timing}.",
        f"The least certain weighed discharge is good to {percent(weighing['relative_uncertainty'])} "
        f"(95 %, k = {weighing['coverage_factor']:.2f}). Shares of its variance:",
        *(
            f"  {percent(line['share']):>8}  {line['source']} (Type {line['type']}{', assumed' * line['assumed']})"
            for line in weighing["budget"]
        ),
        "",
    ]
