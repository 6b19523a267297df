"""Read a table of places and velocities, as spreadsheets, scripts and ParaView save it."""

import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfddem.case.text import read_lines
from cfddem.errors import InputError
from cfddem.ranks import joined

SEPARATORS = ",;\t| "
_LONGEST_PREAMBLE = 200  # lines searched for the header
_BATCH = 256  # rows converted at once; more would keep the garbage collector busy
_PIECE = 2**18  # rows held at once

LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "\N{GREEK SMALL LETTER MU}m": 1e-6}
_SPEED = {f"{unit}/s": factor for unit, factor in LENGTH_UNITS.items()}
_SPIN = {"rad/s": 1.0, "1/s": 1.0, "deg/s": math.pi / 180, "rpm": math.pi / 30}


def _components(prefix: str, *stems: str) -> dict[str, str]:
    """Spellings of a vector's columns: velocity_x, x_velocity and ParaView's velocity:0."""
    return {
        spelling: prefix + axis
        for index, axis in enumerate("xyz")
        for stem in stems
        for spelling in (stem + axis, axis + stem, f"{stem}{index}")
        if not spelling.isdigit()
    }


# Headings are matched in lower case, without spaces and punctuation.
_SPELLINGS = {
    **_components("", "", "pos", "position", "points"),
    **_components("v", "v", "vel", "velocity"),
    **_components("w", "w", "omega", "spin", "angularvelocity"),
    **dict.fromkeys(("diameter", "diam", "d"), "diameter"),
    **dict.fromkeys(("radius", "r"), "radius"),
}
_UNITS = {
    **dict.fromkeys(("x", "y", "z", "diameter", "radius"), LENGTH_UNITS),
    **dict.fromkeys(("vx", "vy", "vz"), _SPEED),
    **dict.fromkeys(("wx", "wy", "wz"), _SPIN),
}
_ANY_UNIT = "|".join({**LENGTH_UNITS, **_SPEED, **_SPIN})
_HEADING_WITH_UNIT = re.compile(rf"(.+?)(?:[(\[](.*)[)\]]|(?: in |[ _/,])({_ANY_UNIT}))")
_COULD_BE_THOUSANDS = re.compile(r"\s*[-+]?(\d+|[1-9]\d{0,2},\d{3})\s*")


class Rows(NamedTuple):
    line: np.ndarray  # where each stands in the file, counting from 1
    values: dict[str, np.ndarray]  # the known columns, in SI units
    ignored: tuple[str, ...]  # the headings of the others


@dataclass(frozen=True)
class _Column:
    index: int
    heading: str
    to_si: float


@dataclass(frozen=True)
class Layout:
    """What a kind of table must hold, and the words for it in messages."""

    row: str
    example: str  # a header
    needed: tuple[tuple[str, ...], ...]  # a column from each of these


def read_columns(path: Path, layout: Layout) -> Rows:
    return _joined(list(read_pieces(path, layout)))


def read_pieces(path: Path, layout: Layout) -> Iterator[Rows]:
    """A long table comes in several pieces, and none is empty."""
    lines = read_lines(path)
    preamble = list(islice(lines, _LONGEST_PREAMBLE))
    header_line, separator, headings = _find_header(path, preamble, lines, layout)
    columns = _columns(f"{path}, line {header_line}", headings, layout)
    rows = _rows(path, chain(preamble[header_line - 1 :], lines), header_line, separator, headings)
    ignored = tuple(heading for heading in headings if heading and not _meaning(heading)[0])
    batches: list[Rows] = []
    marks = _DecimalMarks(path)
    while batch := list(islice(rows, _BATCH)):
        if len(batches) * _BATCH >= _PIECE:
            piece, batches = _joined(batches), []
            yield piece
        batches.append(Rows(*_numbers(path, batch, columns, marks), ignored))
    if not batches:
        raise InputError(
            f"{path} has a header and no {layout.row}s. Add one {layout.row} a line below it."
        )
    marks.refuse_if_ambiguous()
    yield _joined(batches)


def _joined(parts: list[Rows]) -> Rows:
    line = np.concatenate([part.line for part in parts])
    return Rows(line, joined([part.values for part in parts]), parts[0].ignored)


def _meaning(heading: str) -> tuple[str | None, str]:
    """The quantity that a heading names, if any, and the unit that it states."""
    name, unit = heading.casefold(), ""
    if match := _HEADING_WITH_UNIT.fullmatch(name):
        name, unit = match[1], (match[2] or match[3] or "").strip()
    return _SPELLINGS.get(re.sub(r"[\W_]", "", name)), unit


def split_cells(line: str, separator: str) -> list[str]:
    """The cells of one line. A quote never reaches past it, so a stray one swallows no row."""
    if '"' in line:
        line = line.strip() if separator == " " else line
        line = line[: csv.field_size_limit()]
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split() if separator == " " else line.split(separator)


def _headings(line: str, separator: str) -> list[str]:
    if separator == " ":
        # Neither NumPy's "# " before a header nor a unit after a name is a column.
        line = re.sub(r"^\s*#|\s+(?=[(\[])", "", line)
    return _without_empty_tail([cell.strip() for cell in split_cells(line, separator)])


def _without_empty_tail(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _find_header(
    path: Path, preamble: list[str], rest: Iterator[str], layout: Layout
) -> tuple[int, str, list[str]]:
    """The line and the separator that give the most known headings; what is above is a title."""
    best_score, best = 0, (0, "", [""])
    for number, line in enumerate(preamble, start=1):
        for separator in SEPARATORS:
            headings = _headings(line[:10_000], separator)
            score = len({_meaning(heading)[0] for heading in headings} - {None})
            if score > best_score:
                best_score, best = score, (number, separator, headings)
            if separator != " " and score >= 4:
                return number, separator, headings
    if not best_score:
        lines = chain(preamble, rest)
        found = next((f"starts with {line[:60]!r}" for line in lines if line.strip()), "is empty")
        raise InputError(
            f"{path} has no header; it {found}. Name the columns in its first line, "
            f"such as {layout.example}, with one {layout.row} a line below."
        )
    return best


def _columns(where: str, headings: list[str], layout: Layout) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for index, heading in enumerate(headings):
        quantity, unit = _meaning(heading)
        if quantity is None:
            continue
        if quantity in columns:
            raise InputError(
                f"{where}: the columns {columns[quantity].heading!r} and {heading!r} both give "
                f"{quantity}. Remove or rename one."
            )
        if unit and unit not in _UNITS[quantity]:
            raise InputError(
                f"{where}: the unit of the column {heading!r} is unknown. "
                f"Use one of {', '.join(_UNITS[quantity])}."
            )
        columns[quantity] = _Column(index, heading, _UNITS[quantity].get(unit, 1.0))
    if missing := [names[0] for names in layout.needed if not columns.keys() & names]:
        needs = ", ".join(" or ".join(names) for names in layout.needed)
        raise InputError(
            f"{where}: no column {' or '.join(missing)} among {', '.join(headings)[:200]}. "
            f"The header needs {needs}."
        )
    return columns


def _rows(
    path: Path, lines: Iterator[str], header_line: int, separator: str, headings: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """The number and cells of each line after the first, but for blanks, comments and repeats."""
    width, header = len(headings), next(lines)
    for number, line in enumerate(lines, start=header_line + 1):
        cells = split_cells(line, separator)
        if len(cells) != width or not cells[-1].strip() or "#" in cells[0] or line == header:
            given = len(cells)
            cells = _without_empty_tail(cells)
            # A spreadsheet's #N/A or #REF! in a full row is a fault to report, not a comment.
            comment = re.match(r"\s*#" if given < width else r"\s*#\s", line)
            if not cells or comment or line == header:
                continue
            if line.count('"') % 2:
                raise InputError(
                    f"{path}, line {number}: {line[:60]!r} has an unpaired quote. Remove it, or "
                    "the line break from the quoted cell."
                )
            if not len(cells) <= width <= given:
                raise InputError(
                    f"{path}, line {number}: {line[:60]!r} has {given} values where the header "
                    f"has {width}. Give one value a column, or start the line with '# ' to skip "
                    "it. Decimal commas need semicolons between the values."
                )
            cells += [""] * (width - len(cells))
        yield number, cells


def _numbers(
    path: Path,
    rows: list[tuple[int, list[str]]],
    columns: dict[str, _Column],
    marks: "_DecimalMarks",
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The line of each row, and each column in SI units."""
    (numbers, table), found = zip(*rows, strict=True), {}
    for quantity, column in columns.items():
        cells = [row[column.index] for row in table]
        text = "\n".join(cells)
        values = finite_numbers(text)
        if values is None:
            row = next(row for row, cell in enumerate(cells) if finite_numbers(cell) is None)
            raise InputError(
                f"{path}, line {numbers[row]}: {column.heading} is {cells[row][:40]!r}, not a "
                "finite number. Write one such as 0.0006 or 6e-4, with no unit and no "
                "thousands separator, or start the line with '# ' to skip it."
            )
        marks.note(text, cells, numbers)
        found[quantity] = values * column.to_si
    return np.array(numbers), found


def finite_numbers(text: str) -> np.ndarray | None:
    """The finite number on each line of the text, or None if a line holds anything else."""
    # Word processors write a minus as a dash, and Fortran an exponent with D.
    for written, meant in (",.", "\N{MINUS SIGN}-", "\N{EN DASH}-", "De", "de"):
        text = text.replace(written, meant)
    try:
        values = np.array(text.split("\n"), dtype=float)
    except ValueError:
        return None
    return values if "_" not in text and np.isfinite(values).all() else None


class _DecimalMarks:
    """Makes sure that a comma in a number is a decimal mark, and not a thousands separator."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._first: dict[str, tuple[int, str]] = {}
        self._could_be_thousands = True

    def note(self, text: str, cells: list[str], lines: tuple[int, ...]) -> None:
        for mark in ",.":
            if mark not in self._first and mark in text:
                row = next(row for row, cell in enumerate(cells) if mark in cell)
                self._first[mark] = lines[row], cells[row].strip()
        if self._could_be_thousands:
            self._could_be_thousands = all(map(_COULD_BE_THOUSANDS.fullmatch, cells))

    def refuse_if_ambiguous(self) -> None:
        if "," not in self._first:
            return
        line, value = self._first[","]
        problem = f"{self._path}, line {line}: the comma in {value!r} is ambiguous"
        remedy = "Write every number with a decimal point and no thousands separator."
        if "." in self._first:
            line, value = self._first["."]
            raise InputError(f"{problem}, since line {line} has {value!r} with a point. {remedy}")
        if self._could_be_thousands:
            raise InputError(f"{problem}: it may mark decimals or thousands. {remedy}")
