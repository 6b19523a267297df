"""A sieve analysis, from lists or from a table as a laboratory saves it."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.table_file import LENGTH_UNITS, SEPARATORS, finite_numbers, split_cells
from cfddem.case.text import UNKNOWN_CHARACTER, read_text
from cfddem.errors import InputError

_ROUNDING = 1e-3  # of the whole, in a printed table
_COARSEST_SIEVE = 0.2  # m; the standard series ends at 0.125

_OPENING = re.compile(r"sieve|opening|aperture|size|diameter|^d\b")
_UNIT = re.compile(r"(?<![^\W_])(mm|cm|um|\N{GREEK SMALL LETTER MU}m|m)\b")
# In the order of preference.
_AMOUNTS = {
    "passing": re.compile(r"pass|finer|undersize"),
    "retained": re.compile(r"^(?!.*cum).*retained"),
    "oversize": re.compile(r"cum.*retained|retained.*cum|oversize|coarser"),
}


class Grading(NamedTuple):
    """Openings in rising order, and the fraction that passes each."""

    openings: Floats
    passing: Floats

    @classmethod
    def from_passing(cls, openings: Sequence[float], passing: Sequence[float]) -> Self:
        sizes, shares = _in_order(openings, passing)
        if shares.max() > 100 * (1 + _ROUNDING):
            raise ValueError(f"{shares.max():g}% cannot pass a sieve; give per cent or fractions")
        if len(falls := np.flatnonzero(np.diff(shares) < 0)):
            fine, coarse = sizes[falls[0] : falls[0] + 2]
            raise ValueError(
                f"less passes the sieve of {coarse:g} m than that of {fine:g} m; give cumulative "
                "shares, or give what stays on each sieve as `retained`"
            )
        shares = np.minimum(shares / _whole(shares), 1.0)
        return cls(sizes[sizes > 0], shares[sizes > 0])

    @classmethod
    def from_retained(cls, openings: Sequence[float], retained: Sequence[float]) -> Self:
        sizes, amounts = _in_order(openings, retained)
        if not amounts.any():
            raise ValueError("nothing is retained on any sieve")
        below = np.append(0.0, np.cumsum(amounts))
        return cls(sizes[sizes > 0], (below[:-1] / below[-1])[sizes > 0])

    def closed(self, finest: float | None, coarsest: float | None) -> tuple[Floats, Floats]:
        """The same from 0 to 1, with bounds for what is in the pan and on the top sieve."""
        low, high = self.openings[[0, -1]]
        low = finest if finest and finest < low else low / 2
        high = coarsest if coarsest and coarsest > high else 2 * high
        sizes, shares = np.r_[low, self.openings, high], np.r_[0.0, self.passing, 1.0]
        held = slice(np.flatnonzero(shares == 0)[-1], np.flatnonzero(shares == 1)[0] + 1)
        return sizes[held], shares[held]


def _whole(shares: Floats) -> float:
    return 1.0 if shares.max() <= 1 + _ROUNDING else 100.0


def _in_order(openings: Sequence[float], amounts: Sequence[float]) -> tuple[Floats, Floats]:
    if len(openings) != len(amounts):
        raise ValueError(f"there are {len(openings)} openings and {len(amounts)} amounts")
    if len(set(openings)) < len(openings) or not any(openings):
        raise ValueError("each sieve needs an opening of its own")
    order = np.argsort(openings)
    return np.array(openings, float)[order], np.array(amounts, float)[order]


def read_sieve_file(path: Path) -> Grading:
    """The table runs from its header to a blank line or a total."""
    # In a legacy code page, the one character of a unit that is not ASCII is the micro sign.
    text = read_text(path, any_code_page=True).casefold().replace(f"{UNKNOWN_CHARACTER}m", "um")
    lines = re.sub(r"micro(n|meter|metre)s?", "um", text).split("\n")
    header = _find_header(path, lines)
    openings: list[float] = []
    amounts: list[float] = []
    for number, line in enumerate(lines[header.line :], start=header.line + 1):
        cells = [cell.strip() for cell in split_cells(line, header.separator)]
        label = next((cell for cell in cells if cell), "")
        if openings and (not label or label.startswith(("total", "sum"))):
            break
        if not label or label.startswith("# "):
            continue
        cells += [""] * (max(header.opening, header.amount) + 1 - len(cells))
        is_pan = bool(re.match(r"pan\b|<|bottom|receiver", label)) or cells[header.opening] == "pan"
        if is_pan and header.kind != "retained":
            continue
        where = f"{path}, line {number}"
        openings.append(0.0 if is_pan else _number(cells[header.opening], where) * header.to_si)
        amounts.append(_number(cells[header.amount].rstrip("% "), where))
    try:
        return _grading(header.kind, openings, amounts)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _grading(kind: str, openings: list[float], amounts: list[float]) -> Grading:
    if not openings:
        raise ValueError("there is a header and no sieve; add one sieve a line below it")
    if max(openings) > _COARSEST_SIEVE:
        raise ValueError(
            f"the coarsest opening is {max(openings):g} m; give the unit in the heading, as in "
            "'opening (mm)'"
        )
    if kind == "retained":
        return Grading.from_retained(openings, amounts)
    if kind == "oversize":
        amounts = (_whole(np.array(amounts)) - np.array(amounts)).clip(min=0).tolist()
    return Grading.from_passing(openings, amounts)


class _Header(NamedTuple):
    line: int
    separator: str
    opening: int  # columns
    amount: int
    kind: str
    to_si: float


def _find_header(path: Path, lines: list[str]) -> _Header:
    for number, line in enumerate(lines, start=1):
        for separator in SEPARATORS.strip():
            headings = [cell.strip() for cell in split_cells(line, separator)]
            amounts = [
                (column, kind)
                for kind, pattern in _AMOUNTS.items()
                for column, heading in enumerate(headings)
                if pattern.search(heading)
            ]
            # A column with a unit of length is the opening; "sieve" alone may be its number.
            openings = sorted(
                (not _UNIT.search(heading), column)
                for column, heading in enumerate(headings)
                if _OPENING.search(heading) and column not in dict(amounts)
            )
            if amounts and openings:
                column = openings[0][1]
                unit = _UNIT.search(headings[column])
                to_si = LENGTH_UNITS[unit[1] if unit else "m"]
                return _Header(number, separator, column, *amounts[0], to_si)
    raise InputError(
        f"{path} has no header; name the columns, as in 'opening (mm),passing (%)' or "
        "'sieve (um),retained (g)'"
    )


def _number(cell: str, where: str) -> float:
    value = finite_numbers(cell)
    if value is None or value[0] < 0:
        raise InputError(f"{where}: {cell[:40]!r} must be a number of at least 0, without a unit")
    return float(value[0])
