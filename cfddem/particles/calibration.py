"""From a case's contact values to the constants of the laws."""

import functools
from collections.abc import Callable

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.impact import measured_impact
from cfddem.case.pairings import Pairing, pairings
from cfddem.case.schema import Case
from cfddem.particles import friction, laws
from cfddem.particles.contact import LawTable
from cfddem.particles.friction import TangentialLaw
from cfddem.particles.laws import NormalLaw, Touch

_STEPS_A_CONTACT = 200  # of a trial impact; its restitution is good to 2e-4
_TRIALS, _ROUNDS = 64, 2
_MOST_DAMPING = 50.0  # in units of the critical damping: enough for any restitution allowed


def law_table(case: Case) -> LawTable:
    by_pair = {
        pair: (
            normal_law(pairing, case),
            tangential_law(pairing),
            friction.Rolling(pairing["rolling_friction"]),
            (pairing["surface_energy"],),
        )
        for pair, pairing in pairings(case).items()
    }
    samples, count = next(iter(by_pair.values())), len(case.materials)
    tables = [np.zeros((count * count, len(sample))) for sample in samples]
    for (first, second), pair_laws in by_pair.items():
        for table, law in zip(tables, pair_laws, strict=True):
            table[[first * count + second, second * count + first]] = law
    normal, tangential, rolling, energy = tables
    rolls = samples[2] if rolling.any() else None
    return LawTable(*samples[:2], rolls, normal, tangential, rolling, energy.ravel())


def normal_law(pairing: Pairing, case: Case) -> NormalLaw:
    match pairing.contact.normal:
        case "linear":
            ratio = _solve_damping(_unit_linear, pairing["restitution"])
            return laws.Linear(pairing["stiffness"], ratio)
        case "hertz":
            return laws.Hertz(pairing.modulus, _solve_damping(_unit_hertz, pairing["restitution"]))
        case "viscoelastic":
            exponents = 1 - pairing.viscous_exponent, pairing["overlap_exponent"]
            return laws.Viscoelastic(pairing.modulus, _viscosity(pairing, case), *exponents)
        case "hunt-crossley":
            return laws.HuntCrossley(pairing.modulus, _viscosity(pairing, case))
        case "walton-braun":
            spring = (pairing["stiffness"], 0.0) if pairing.is_linear else (0.0, pairing.modulus)
            return laws.WaltonBraun(
                *spring, pairing["restitution"] ** -2, pairing["unloading_growth"]
            )
    raise ValueError("hard particles have no force law")


def tangential_law(pairing: Pairing) -> TangentialLaw:
    match pairing.contact.tangential:
        case "none":
            return friction.Frictionless()
        case "spring":
            stiffness = pairing.spring_stiffness
            return friction.Spring(pairing["friction"], stiffness, pairing["tangential_damping"])
        case "mindlin":
            modulus = pairing.shear_modulus
            return friction.Mindlin(pairing["friction"], modulus, pairing["tangential_damping"])
        case "walton":
            constant = pairing.is_linear or pairing.values.tangential_stiffness
            initial = (pairing.spring_stiffness, 0.0) if constant else (0.0, pairing.shear_modulus)
            return friction.Walton(pairing["friction"], *initial, pairing["slip_exponent"])
        case "viscoelastic":
            modulus = pairing["tangential_ratio"] * 4 / 3 * pairing.modulus
            viscosity = pairing["tangential_viscosity"]
            return friction.ViscoelasticShear(pairing["friction"], modulus, viscosity)
    raise ValueError("hard particles have no force law")


def _viscosity(pairing: Pairing, case: Case) -> float:
    if pairing.values.viscous_constant is not None:
        return pairing.stated_viscosity
    ratio = _solve_damping(_unit_viscoelastic, pairing["restitution"], pairing.overlap_exponent)
    return ratio / measured_impact(pairing, case).viscous_ratio(pairing["impact_speed"])


# Each law for a trial impact of unit mass, speed and peak overlap, and a reduced radius of 1/4.
# Restitution depends on the damping ratio alone, so that impact stands for all.
_UNIT_RADIUS, _UNIT_MODULUS, _UNIT_HERTZ_STIFFNESS = 0.25, 1.875, 1.875


def _unit_linear(ratio: Floats) -> NormalLaw:
    return laws.Linear(1.0, ratio)


def _unit_hertz(ratio: Floats) -> NormalLaw:
    return laws.Hertz(_UNIT_MODULUS, ratio)


def _unit_viscoelastic(ratio: Floats, overlap_exponent: float) -> NormalLaw:
    """With an exponent of 1.5 this is also Hunt and Crossley's impact."""
    viscosity = 2 * np.sqrt(_UNIT_HERTZ_STIFFNESS) * ratio
    return laws.Viscoelastic(_UNIT_MODULUS, viscosity, 0.0, overlap_exponent)


@functools.cache
def _solve_damping(unit_law: Callable[..., NormalLaw], restitution: float, *shape: float) -> float:
    """The damping ratio that gives `restitution` although the dashpot may not pull."""
    if restitution == 1:
        return 0.0
    ratios = np.append(0.0, np.geomspace(1e-3, _MOST_DAMPING, _TRIALS))
    for _ in range(_ROUNDS):
        rebounds = _rebound_speeds(unit_law(ratios, *shape), len(ratios))
        above = int(np.clip((rebounds > restitution).sum(), 1, len(ratios) - 1))
        bracket = slice(above - 1, above + 1)
        solution = np.interp(-restitution, -rebounds[bracket], ratios[bracket])
        ratios = np.linspace(ratios[above - 1], ratios[above], _TRIALS)
    return float(solution)


def _rebound_speeds(law: NormalLaw, count: int) -> Floats:
    """Integrate trial impacts of a law whose constants are arrays, by the midpoint rule."""

    def press(overlap: Floats, approach: Floats) -> laws.Pressing:
        return law.press(Touch(overlap, 0.0, approach, (0, 0, 0), 1.0, _UNIT_RADIUS, 1.0, 0.0))

    def force(overlap: Floats, approach: Floats) -> Floats:
        return press(np.maximum(overlap, 0.0), approach).force * (overlap >= 0)

    overlap, approach = np.zeros(count), np.ones(count)
    touching = np.ones(count, bool)
    while touching.any():
        damping = press(np.maximum(overlap, 0.05), approach).damping
        step = np.pi / _STEPS_A_CONTACT / np.maximum(1.0, damping / 2)
        half = approach - step / 2 * force(overlap, approach)
        pushed = force(overlap + step / 2 * approach, half)
        overlap, approach = overlap + step * half, approach - step * pushed
        touching &= (pushed > 0) | (approach > 0)
    return -approach
