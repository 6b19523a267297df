"""How near a step of the dense layer comes to one core's arithmetic and memory limits."""

import timeit
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import cfddem
from benchmarks.comparison import Figure
from benchmarks.layers import DENSE_LAYER, QUARTER, WHOLE
from cfddem.jit import kernel
from cfddem.particles.calibration import law_table
from cfddem.particles.contact import Pair, resolve_contact

BEYOND_THE_CACHE = 512 * 2**20  # bytes
STEPS = 200
_ROUNDS, _CHAINS = 8, 8  # enough independent chains to hide the latency of a multiply-add


def measure(directory: Path, small: bool) -> Iterator[Figure]:
    """Limits and steps alike take the best of several timings."""
    shared = directory.with_name("dense-layer")
    shared.mkdir(exist_ok=True)
    yield Figure("Limit: updating main memory", 1e-9 * update_rate(BEYOND_THE_CACHE), "GB/s")
    for precision, real in (("mixed", np.float32), ("double", np.float64)):
        case = DENSE_LAYER.case(
            shared, QUARTER if small else WHOLE, **{"time.precision": precision}
        )
        assert case.time.particle_step
        simulation = cfddem.Simulation(case, threads=1)
        seconds = _best(partial(simulation.advance, STEPS * case.time.particle_step)) / STEPS
        contacts, size = _work_of_a_step(simulation)
        operations, peak, rate = contact_operations(case), peak_rate(real), update_rate(size)
        yield Figure(
            f"Limit, {precision}: {contacts:,} contacts of {operations} operations in "
            f"{1e3 * seconds:.2f} ms, against {1e-9 * peak:.0f} GFLOP/s",
            100 * contacts * operations / peak / seconds,
            "% of it",
        )
        yield Figure(
            f"Limit, {precision}: {1e-6 * size:.1f} MB in that time, "
            f"against {1e-9 * rate:.0f} GB/s at that size",
            100 * size / rate / seconds,
            "% of it",
        )


def peak_rate(real: type) -> float:
    """Operations a second in fused multiply-adds, which count as two."""
    values, repeats = np.full((2, 1024), 0.5, real), 20_000
    seconds = _best(partial(_multiply_add, *values, repeats))
    return 2 * _ROUNDS * _CHAINS * values.shape[1] * repeats / seconds


def update_rate(size: int) -> float:
    """Bytes a second that are read and written back, in order, in an array of `size` bytes."""
    values, repeats = np.ones(size // 8), max(BEYOND_THE_CACHE // size, 1)
    return size * repeats / _best(partial(_update, values, repeats))


def _best(call: Callable[[], object]) -> float:
    return min(timeit.repeat(call, number=1, repeat=6))


@kernel
def _multiply_add(given: np.ndarray, found: np.ndarray, repeats: int) -> None:
    for _ in range(repeats):
        for index in range(len(given)):
            x = given[index]
            a = x * x + x
            b = a * x + x
            c, d = b * x + a, b * a + x
            e, f, g, h = c * x + a, c * a + b, d * x + b, d * b + a
            for _ in range(_ROUNDS - 2):
                a, b, c, d = a * x + x, b * x + x, c * x + x, d * x + x
                e, f, g, h = e * x + x, f * x + x, g * x + x, h * x + x
            a, c, e, g = a * x + b, c * x + d, e * x + f, g * x + h
            found[index] = ((a * x + c) * x + (e * x + g)) * x + x


@kernel
def _update(values: np.ndarray, repeats: int) -> None:
    for _ in range(repeats):
        for index in range(len(values)):
            values[index] += 1.0


def _work_of_a_step(simulation: cfddem.Simulation) -> tuple[int, int]:
    """The contacts, and the bytes of the particles, the shortlist and the contacts' memory."""
    assert simulation.engine
    listing = simulation.engine._listing
    rows, shortlist, contacts = listing.rows, listing.shortlist, len(listing.touching().first)
    swept = rows.position.nbytes + rows.motion.nbytes + rows.load.nbytes
    swept += int(shortlist.counts.sum()) * 2 * shortlist.first.itemsize
    return contacts, swept + contacts * shortlist.memory[:, 0].nbytes


@dataclass(frozen=True, eq=False)
class Traced:
    """A number that knows only how it was computed."""

    operation: str
    operands: tuple[Any, ...] = ()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any) -> "Traced":
        return _traced(ufunc.__name__, *operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, _: Any) -> "Traced":
        return _traced(function.__name__, *operands)

    def __neg__(self) -> "Traced":
        return self  # the sign folds into the next operation


@cache
def _traced(operation: str, *operands: Any) -> Traced:
    """The same expression gives the same object."""
    if operation == "mul" and (1 in operands or -1 in operands):
        return next(operand for operand in operands if isinstance(operand, Traced))
    return Traced(operation, operands)


for _name in ("add", "sub", "mul", "truediv", "lt", "gt"):
    setattr(Traced, f"__{_name}__", lambda a, b, name=_name: _traced(name, a, b))
    setattr(Traced, f"__r{_name}__", lambda a, b, name=_name: _traced(name, b, a))


def count_operations(results: Iterable[Any]) -> int:
    """As a compiler leaves them: only those that the results need, and each once."""
    found, waiting = set(), list(results)
    while waiting:
        value = waiting.pop()
        if isinstance(value, Traced) and value.operands and value not in found:
            found.add(value)
            waiting += value.operands
    return len(found)


def contact_operations(case: cfddem.Case) -> int:
    """Of the case's contact law. A division, a root or a comparison counts as one, like a sum."""

    def inputs(name: str, count: int) -> Any:
        return tuple(Traced(f"{name} {index}") for index in range(count))

    pair = Pair(inputs("separation", 3), Traced("radii"), inputs("motion", 8), inputs("own", 8))
    assert case.time.particle_step
    memory, laws = (inputs("memory", 4), inputs("more memory", 4)), law_table(case).row(0)
    outcome = resolve_contact(pair, *memory, *laws, case.time.particle_step)
    return count_operations(
        (*outcome.force, *outcome.first_torque, *outcome.second_torque, *outcome.memory)
    )
