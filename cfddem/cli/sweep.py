"""cfddem sweep."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from cfddem.cli.app import RUN_FAILED, CasePath, Settings, app, leave, warn


@app.command()
def sweep(
    case: CasePath,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=V1,V2,...", help="A dotted key and its values. Repeat it for a grid."
        ),
    ],
    settings: Settings = None,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. Default: CASE/sweep.")
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Runs at once. Default: one a core, if they fit."),
    ] = None,
    plot: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A column of the table to plot. Repeatable."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with a sweep, keeping its finished runs.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier sweep.")
    ] = False,
) -> None:
    """Run a parameter study across the cores, and give one table and one plot."""
    from cfddem.analysis.sweep import Sweep
    from cfddem.analysis.variants import checked_variants, parse_variations, warnings_of
    from cfddem.case.overrides import parse_setting

    for number in (signal.SIGINT, signal.SIGTERM):  # a background job starts deaf to the first
        signal.signal(number, signal.default_int_handler)
    fixed = dict(map(parse_setting, settings or ()))
    variants = checked_variants(case, parse_variations(vary), fixed)
    warn(*warnings_of(variants))
    study = Sweep(variants, output)
    try:
        failed = study.run(jobs, plot or (), resume=resume, overwrite=overwrite)
    except KeyboardInterrupt:
        leave(RUN_FAILED, "the sweep was interrupted; add --resume to go on with it")
    if failed:
        leave(RUN_FAILED, f"{failed} of {len(variants)} runs failed; the table says why")
