"""`daq-service report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    data_dir: Annotated[Path, typer.Argument(help="The rig's data directory.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="OUT.html for the report, OUT.csv for its results.")],
) -> None:
    """Write the campaign's test report."""
    from daq_service.analysis.campaign.curve import current_curve
    from daq_service.cli.progress import progress_bar
    from daq_service.errors import InputError
    from daq_service.report.document import campaign_report, names_a_table, write_report
    from daq_service.report.provenance import provenance_of
    from daq_service.report.spreadsheet import results_csv
    from daq_service.storage import Recording

    as_csv = names_a_table(output)
    recording = Recording(data_dir)
    if not recording.runs():
        raise InputError(f"{data_dir}: holds no recording; give the rig's [storage] directory")
    results = recording.results(detail=not as_csv)
    if as_csv:
        write_report(output, results_csv(results))
    else:
        with progress_bar("Checking the samples") as progress:
            provenance = provenance_of(recording, progress)
        if provenance.rig and (curve := current_curve(results, provenance.rig)):
            results = [*(result for result in results if result.kind != curve.kind), curve]
        write_report(output, campaign_report(results, provenance))
    for damage in recording.damage:
        typer.echo(f"warning: {damage}", err=True)
    typer.echo(f"wrote {output}")
