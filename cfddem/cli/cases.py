"""cfddem check, new, cases and schema."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from cfddem.cli.app import CasePath, Settings, app, load, warn
from cfddem.errors import InputError


@app.command()
def new(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty directory.")],
    name: Annotated[
        str, typer.Option("--from", metavar="NAME", help="One that `cfddem cases` lists.")
    ] = "vibrated_bed",
) -> None:
    """Copy a shipped case to start from."""
    from cfddem.case.shipped import copy_case

    copy_case(name, directory)
    print(f"Copied {name}. Edit {directory / 'case.toml'}, then:")
    print(f"  cfddem run {shlex.quote(str(directory))}")


@app.command()
def cases() -> None:
    """List the shipped cases."""
    from cfddem.case.shipped import shipped_cases, title_of

    shipped = shipped_cases()
    width = max(map(len, shipped), default=0)
    for name, directory in shipped.items():
        print(f"{name:{width}}  {title_of(directory)}")


@app.command()
def check(case: CasePath, settings: Settings = None) -> None:
    """Validate a case without running it, and print its derived figures."""
    from cfddem.console import print_plan
    from cfddem.plan import make_plan

    try:
        plan = make_plan(load(case, settings))
    except InputError as error:
        warn(*getattr(error, "__notes__", []))
        raise
    print_plan(plan)
    warn(*plan.warnings)
    print("The case is valid.")


@app.command()
def schema() -> None:
    """Print the JSON Schema of case.toml, for editors."""
    from cfddem.case.shipped import JSON_SCHEMA

    print(JSON_SCHEMA.read_text(encoding="utf-8"), end="")
