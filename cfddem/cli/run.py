"""cfddem run."""

from pathlib import Path
from typing import Annotated

import typer

import cfddem
from cfddem.cli.app import RUN_FAILED, CasePath, Settings, app, leave, load
from cfddem.cli.launch import join_ranks


@app.command()
def run(
    case: CasePath,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. Default: CASE/output.")
    ] = None,
    settings: Settings = None,
    threads: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Of each rank. Default: every core. Results do not change."
        ),
    ] = None,
    resume: Annotated[
        bool,
        typer.Option("--resume", help="Go on from the newest checkpoint, also to a later end."),
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier output.")
    ] = False,
    no_mpi: Annotated[
        bool, typer.Option("--no-mpi", help="Run alone, though started by mpiexec or srun.")
    ] = False,
) -> None:
    """Run a case. Under mpiexec or srun, the ranks share it."""
    destination = output or (case if case.is_dir() else case.parent) / "output"
    communicator = None if no_mpi else join_ranks(destination)
    from cfddem.ranks import Ranks

    with Ranks(communicator).together():
        loaded = load(case, settings)
    try:
        result = cfddem.run(
            loaded,
            output,
            overwrite=overwrite,
            resume=resume,
            threads=threads,
            progress=True,
            communicator=communicator,
        )
    except KeyboardInterrupt:
        leave(RUN_FAILED, "the run was interrupted; what it wrote is kept, and --resume goes on")
    from cfddem.console import print_phases

    print_phases(result.summary.get("phase_seconds", {}))  # the first release wrote none
    print(f"Finished after {result.summary['loop_seconds']:.1f} s of stepping: {result.output}")
