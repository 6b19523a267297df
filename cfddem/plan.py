"""All that is known of a run before it starts, found in a moment. Only a mesh needs Numba."""

import logging
import math
import platform
from collections import Counter
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TypeVar

from cfddem.case.body_scales import body_mistakes
from cfddem.case.costs import Costs
from cfddem.case.doubts import softness_doubts, unit_doubts
from cfddem.case.figures import derived_figures
from cfddem.case.gas_scales import GasScales, gas_scales
from cfddem.case.hard import hard_mistakes
from cfddem.case.machine import usable_cores
from cfddem.case.particle_scales import ParticleScales, particle_scales
from cfddem.case.plane import plane_mistakes
from cfddem.case.resolve import resolve, with_columns
from cfddem.case.schema import Case
from cfddem.case.shearing import shear_mistakes
from cfddem.coupling.figures import compressibility_doubts, fluidisation_figures
from cfddem.errors import InputError
from cfddem.fluid.checks import check_gas
from cfddem.geometry.mesh_checks import contact_doubts, mesh_mistakes, place_doubts
from cfddem.geometry.walls import Walls
from cfddem.output.requests import request_mistakes, request_warnings
from cfddem.output.start_checks import check_start
from cfddem.particles.feeding import feeders_of
from cfddem.particles.kicks import kick_mistakes
from cfddem.particles.placement import check_feeds, check_placement, starting_counts
from cfddem.particles.sides import Choice, choose_sides, side_figures, with_sides
from cfddem.ranks import ALONE, Ranks

Found = TypeVar("Found")


@dataclass(frozen=True)
class Plan:
    case: Case  # with every automatic choice filled in
    particles: ParticleScales | None
    gas: GasScales | None
    warnings: list[str]
    sides: dict[int, Choice]  # of each mesh

    @property
    def figures(self) -> list[tuple[str, str]]:
        derived = derived_figures(self.case, self.particles, self.gas)
        return [*derived, *fluidisation_figures(self.case), *side_figures(self.case, self.sides)]


def shared_plan(case: Case, ranks: Ranks) -> Plan:
    """For a run. The first rank makes it and logs its warnings, and the others get a copy."""
    with ranks.together():
        check_same_on_all(ranks, "cases", case.model_dump_json())
        plan = ranks.first_does(lambda: make_plan(case, thorough=ranks.is_alone, ranks=ranks))
        if plan.gas and not ranks.is_alone:  # each cuts its own block of the grid
            with naming_the_file(case):
                doubts = check_gas(plan.case, Walls(plan.case), ranks=ranks)[1]
            plan.warnings.extend(doubt for doubt in doubts if doubt not in plan.warnings)
    for warning in plan.warnings if ranks.is_first else ():
        logging.getLogger("cfddem").warning("Warning: %s", warning)
    return plan


def check_same_on_all(ranks: Ranks, things: str, own: object) -> None:
    if own != ranks.from_first(own):
        raise InputError(
            f"ranks 0 and {ranks.index} share a run, but were given different {things}; give all "
            "the same, or give each run its own output directory and its own ranks"
        )


def threads_of_a_rank(ranks: Ranks) -> int | None:
    """Each core is shared among the ranks that may use it. A run alone sets no limit."""
    if ranks.is_alone:
        return None
    cores = [(platform.node(), core) for core in usable_cores()]
    users = Counter(core for theirs in ranks.gather(cores) for core in theirs)
    return max(math.floor(sum(1 / users[core] for core in cores) + 1e-9), 1)


def make_plan(case: Case, *, thorough: bool = False, ranks: Ranks = ALONE) -> Plan:
    """Make the automatic choices, or raise InputError with all that stands in their way.

    The error's notes are the warnings about units, which often explain its mistakes. Only
    a `thorough` plan cuts a large gas grid with the walls, which takes more than a moment.
    It needs no other of the `ranks`.
    """
    try:
        with naming_the_file(case):
            return _plan(case, thorough, ranks)
    except InputError as error:
        with suppress(InputError, ArithmeticError):
            for doubt in (*place_doubts(case), *unit_doubts(case)):
                error.add_note(doubt)
        raise


def _plan(case: Case, thorough: bool, ranks: Ranks) -> Plan:
    if case.contact.is_hard and not ranks.is_alone:
        raise InputError(
            f'contact.normal = "hard": the event-driven engine cannot be shared among '
            f"{ranks.count} ranks; run it without mpiexec, or use soft particles"
        )
    if impossible := [*plane_mistakes(case), *hard_mistakes(case), *body_mistakes(case)]:
        raise InputError(*impossible)
    unusable = mesh_mistakes(case)
    mistakes = list(unusable.values())
    case = _without_walls(case, unusable)  # so that the other mistakes show too

    def attempt(check: Callable[[Case], Found]) -> Found | None:
        try:
            return check(case)
        except InputError as error:
            mistakes.extend(error.mistakes)
        except ArithmeticError:
            mistakes.append(
                "a value is too large or too small to compute with; check the exponents"
            )
        return None

    sides = attempt(choose_sides) or {}
    case = with_sides(case, sides)
    particles = attempt(_counted_scales) if case.particles else None
    gas = attempt(gas_scales) if case.gas else None
    costs = Costs(case, particles, gas, machines=ranks.count / ranks.on_this_machine)
    mistakes.extend(costs.mistakes())
    mistakes.extend(shear_mistakes(case, particles.largest_diameter if particles else 0.0))
    if costs.fits_in_memory:
        walls = Walls(case)
        if case.start:
            mistakes.extend(attempt(lambda case: check_start(case, walls)) or ())
        elif case.particles:
            mistakes.extend(attempt(lambda case: check_placement(case, walls)) or ())
        mistakes.extend(kick_mistakes(case))
        mistakes.extend(attempt(check_feeds) or ())
        if gas:
            gas_mistakes, gas_doubts = check_gas(case, walls, thorough)
            mistakes.extend(gas_mistakes)
        count = particles.count if particles else None
        mistakes.extend(request_mistakes(with_columns(case, particles), walls, count))
    if mistakes:
        raise InputError(*dict.fromkeys(mistakes))
    resolved = resolve(case, particles, gas)
    warnings = [text for scales in (particles, gas) if scales for text in scales.warnings]
    warnings += unit_doubts(case)
    warnings += [*place_doubts(case), *contact_doubts(case, walls)]
    warnings += gas_doubts if gas else ()
    warnings += compressibility_doubts(case, walls)
    warnings += request_warnings(case)
    warnings += [text for feeder in feeders_of(case) for text in feeder.warnings()]
    if particles:
        warnings += softness_doubts(case, particles)
    warnings += Costs(resolved, particles, gas).warnings()
    return Plan(resolved, particles, gas, warnings, sides)


def _without_walls(case: Case, places: Container[int]) -> Case:
    kept = tuple(wall for index, wall in enumerate(case.walls) if index not in places)
    return case.model_copy(update={"walls": kept})


def _counted_scales(case: Case) -> ParticleScales:
    """The scales know nothing of walls, so they take a solid fraction to be of a whole box."""
    scales = particle_scales(case)
    if not any(group.solid_fraction for group in case.particles):
        return scales
    counts = zip(case.particles, starting_counts(case, Walls(case)), strict=True)
    groups = tuple(
        group.model_copy(update={"solid_fraction": None, "count": count // group.spheres_each})
        if group.solid_fraction
        else group
        for group, count in counts
    )
    return replace(
        scales, count=particle_scales(case.model_copy(update={"particles": groups})).count
    )


@contextmanager
def naming_the_file(case: Case) -> Iterator[None]:
    """The solvers know a mistake's key, but not the file that it came from."""
    try:
        yield
    except InputError as error:
        if case.file is None:
            raise
        raise InputError(*(f"{case.file}: {mistake}" for mistake in error.mistakes)) from None
