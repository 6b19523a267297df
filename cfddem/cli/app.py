"""What the commands share: the Typer application, their common options, and exit statuses."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

import cfddem
from cfddem.cli.launch import find_launch
from cfddem.errors import InputError

if TYPE_CHECKING:
    from cfddem.case.schema import Case

RUN_FAILED = 1
WRONG_INPUT = 2

app = typer.Typer(
    help="Coupled CFD-DEM for gas-particle flows.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CasePath = Annotated[
    Path, typer.Argument(metavar="CASE", help="A directory that holds a case.toml, or that file.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a value of the case, such as time.end=2 or particles.0.count=500. Repeatable.",
    ),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cfddem {cfddem.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    launch, command = find_launch(), context.invoked_subcommand
    if launch and launch.rank == 0 and command != "run":
        warn(f"only `cfddem run` is shared among ranks; each process does its own `{command}`")


def load(path: Path, settings: list[str] | None) -> "Case":
    """Load a case. If it is faulty, report the mistakes in the physics of its sound part too."""
    from cfddem.case.overrides import parse_setting
    from cfddem.case.remainder import FaultyCase
    from cfddem.plan import make_plan

    try:
        return cfddem.load_case(path, dict(map(parse_setting, settings or ())))
    except FaultyCase as faulty:
        if faulty.remainder:
            try:
                make_plan(faulty.remainder)
            except InputError as further:
                raise InputError(*faulty.mistakes, *further.mistakes) from None
        raise


def warn(*warnings: str) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def leave(status: int, *messages: str) -> NoReturn:
    for message in messages:
        print(f"Error: {message}", file=sys.stderr)
    sys.exit(status)
