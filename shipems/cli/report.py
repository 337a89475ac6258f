"""`shipems report`"""

from pathlib import Path
from typing import Annotated

import typer

from shipems.cli.options import ForceOption
from shipems.output_file import check_file_free
from shipems_protocol.errors import InputError
from shipems_protocol.files.run_folder import REPORT


def report(
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN", help="A run's folder, what `compare --out` wrote, or a recording."),
    ],
    out: Annotated[
        Path | None, typer.Option(help=f"The page. Default: {REPORT} in the one folder named, or else here.")
    ] = None,
    force: ForceOption = False,
) -> None:
    """Chart runs or recordings in one HTML page that works offline."""
    from shipems.report.missions import write_missions_report
    from shipems.report.page import write_report
    from shipems.report.sources import load_runs
    from shipems.studies.missions import scores
    from shipems.studies.sizing import appraisal

    if sized := [path for path in runs if (path / appraisal.FILE).is_file()]:
        raise InputError(f"{sized[0]} holds a battery study, whose report is already there as {REPORT}")
    page = out or (runs[0] / REPORT if len(runs) == 1 and runs[0].is_dir() else Path(REPORT))
    check_file_free(page, force)
    if not (compared := [path for path in runs if (path / scores.FILE).is_file()]):
        found, caveats = load_runs(runs)
        write_report(found, page, force, caveats)
    elif len(runs) == 1:
        write_missions_report(scores.read_scores(runs[0] / scores.FILE), page, force)
    else:
        raise InputError(f"{compared[0]} holds the figures of many missions, and no runs; name it alone")
    print(f"Wrote {page}")
