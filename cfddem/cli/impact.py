"""cfddem impact."""

from pathlib import Path
from typing import Annotated

import typer

from cfddem.cli.app import CasePath, Settings, app, load, warn
from cfddem.errors import InputError


@app.command()
def impact(
    case: CasePath,
    settings: Settings = None,
    speeds: Annotated[
        str | None,
        typer.Option(
            metavar="VALUES",
            help="m/s: a list, as 0.1,1,3, or FROM:TO:COUNT. Default: up to the case's fastest.",
        ),
    ] = None,
    angles: Annotated[
        str, typer.Option(metavar="VALUES", help="Degrees from the normal, in the same forms.")
    ] = "0:80:17",
    diameter: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="Of the spheres. Default: each material's mean."),
    ] = None,
    material: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only impacts among these materials. Repeatable."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. Default: CASE/impact.")
    ] = None,
) -> None:
    """Print and plot restitution and spin against impact speed and angle, for calibration."""
    from cfddem.analysis import impact_tables as tables
    from cfddem.plan import make_plan

    loaded = load(case, settings)
    if not loaded.particles:
        raise InputError(f"{case}: has no [[particles]], and so no impacts; add a group")
    plan = make_plan(loaded)
    values = tables.parse_speeds(speeds, plan.case), tables.parse_angles(angles)
    chosen = tables.chosen_encounters(plan.case, material or (), diameter)
    found = tables.ImpactTables(plan.case, chosen, *values)
    written = found.write(output or (case if case.is_dir() else case.parent) / "impact")
    print(*found.lines(), sep="\n")
    warn(*plan.warnings, *found.warnings())
    print(f"Wrote {written[0]} and {written[1]}")
