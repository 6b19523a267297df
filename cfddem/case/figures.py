"""The derived figures by which an engineer judges a case before running it."""

import math
from collections.abc import Iterator

import numpy as np

from cfddem.case.costs import Costs, in_bytes, in_time
from cfddem.case.gas_scales import GasScales
from cfddem.case.motions import StandingWave, Vibration, stroke_of
from cfddem.case.particle_scales import ParticleScales
from cfddem.case.schema import Case

Figures = Iterator[tuple[str, str]]


def derived_figures(case: Case, particles: ParticleScales | None, gas: GasScales | None) -> Figures:
    """Names and values, for a case whose automatic choices are filled in."""
    yield "Simulated time", f"{case.time.end:g} s"
    if particles:
        yield from _particle_figures(case, particles)
    yield from _vibration_figures(case)
    if gas:
        yield from _gas_figures(case, gas, particles)
    output = case.output
    if output.frame_cycles:
        frames = f"{output.frame_cycles} cycles at {output.phase_deg:g} degrees"
    else:
        frames = f"{output.frame_interval:g} s"
    yield "Output", f"frames every {frames}, monitors {output.monitor_interval:g} s"
    if output.surface:
        columns = f"in columns of about {output.surface.column_width:.3g} m"
        yield "Surface", f"{output.surface.per_cycle} a cycle, {columns}"
    costs = Costs(case, particles, gas)
    yield "Memory", f"about {in_bytes(costs.memory)}"
    yield "Disk", f"about {in_bytes(costs.disk)}"
    if particles and case.contact.is_hard:
        yield "Run time", "a microsecond or two a collision, on one core"
    else:
        yield "Run time", f"roughly {in_time(costs.core_seconds)} on one core"


def _particle_figures(case: Case, scales: ParticleScales) -> Figures:
    sizes = _range(scales.smallest_diameter, scales.largest_diameter)
    bound = "up to " * any(group.feed for group in case.particles)
    yield "Particles", f"{bound}{scales.count:,} of diameter {sizes} m"
    if thickness := case.domain.form.thickness:
        yield "Disks", f"in the x-y plane, {thickness:.3g} m thick"
    for index, group in enumerate(case.particles):
        if template := group.template:
            kind = "flexible rods" if group.has_bonds else "rigid rods" if group.rod else "clumps"
            size = f"{template.length:.3g} m long, of {template.volume.sum():.4g} m³"
            yield f"Bodies of particles.{index}", f"{kind} of {len(template)} spheres, {size}"
    yield "Contact laws", f"{case.contact.normal} (normal), {case.contact.tangential} (tangential)"
    if scales.least_rebound:
        fastest = f"the fastest impact is about {scales.impact_speed:.2g} m/s"
        yield "Least rebound", f"{scales.least_rebound:.3g} m/s; {fastest}"
        return
    yield (
        "Contact time",
        f"{scales.contact_time:.3g} s, at an impact of {scales.impact_speed:.2g} m/s",
    )
    yield (
        "Particle step",
        f"{scales.step:.3g} s: {scales.contact_time / scales.step:.3g} a contact, "
        f"{math.ceil(case.time.end / scales.step):,} steps in all",
    )
    yield "Precision", f"{scales.precision}: {scales.precision_reason}"


def _vibration_figures(case: Case) -> Figures:
    gravity = math.hypot(*case.domain.gravity)
    motions = [("the container", case.domain.motion), *((w.name, w.motion) for w in case.walls)]
    for name, motion in motions:
        if isinstance(motion, Vibration | StandingWave):
            is_wave = isinstance(motion, StandingWave)
            amplitude, peak = stroke_of(motion)
            strength = f"Γ = {peak / gravity:.3g}" if gravity else f"{peak:.3g} m/s²"
            where = " at an antinode" if is_wave else ""
            text = f"{strength}{where}, {motion.frequency:.4g} Hz"
            if isinstance(motion, Vibration) and motion.gammas:
                text = f"{'up to ' * motion.varies}{text}, amplitude {amplitude:.3g} m"
            yield f"Vibration of {name}", text


def _gas_figures(case: Case, scales: GasScales, particles: ParticleScales | None) -> Figures:
    sides = np.transpose([scales.cell_size, scales.widest_cell_size])
    size = " × ".join(_range(*side) for side in sides)
    yield "Gas cells", f"{scales.cell_count:,} of {size} m"
    if particles:
        ratios = sides / particles.largest_diameter
        yield "Cell size over diameter", " × ".join(_range(*ratio) for ratio in ratios)
    steps = f"{math.ceil(case.time.end / scales.step):,} steps"
    steps += ", or more if the flow is fast" if scales.courant else " in all"
    yield "Gas step", f"{scales.step:.3g} s, from {scales.step_reason}: {steps}"


def _range(low: float, high: float) -> str:
    return f"{low:.3g}" if f"{low:.3g}" == f"{high:.3g}" else f"{low:.3g} to {high:.3g}"
