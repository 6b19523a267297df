"""The event loop."""

from cfddem.arithmetic import signed
from cfddem.jit import kernel
from cfddem.particles.hard.calendar import Calendar, earliest, earliest_in_group, enter
from cfddem.particles.hard.cells import cross_face, link
from cfddem.particles.hard.collisions import collide_pair, collide_with_surface, settle
from cfddem.particles.hard.forecast import foresee
from cfddem.particles.hard.lookahead import FEWEST_TO_FETCH, join_line, partner_of
from cfddem.particles.hard.world import CROSSING, NOBODY, PAIR, SURFACE_HIT, World

# Of one particle in a passing time. At the bottom of a pile at rest there are some thousands.
MOST_COLLISIONS = 200_000


@kernel
def run_events(world: World, calendar: Calendar) -> int:
    """Go through one step. Returns NOBODY, or a particle that is jammed.

    A particle holds only its earliest event. If the partner has changed its path by then, the
    particle looks again, so nothing is ever searched for in the queue.
    """
    setting, bodies, count = world.setting, world.bodies, len(world.bodies)
    for particle in range(count):
        link(world, particle)
    # The particles in this range must look ahead: all at first, then those of the last event.
    first, stop, stride, now = 0, count, 1, 0.0
    # Each event gives its group a new earliest particle, which joins the line before its partner.
    line, fetches = (signed(0), signed(0), signed(0)), count >= FEWEST_TO_FETCH
    while True:
        for particle in range(first, stop, stride):
            if bodies[particle]["surface"] == NOBODY:
                enter(calendar, particle, foresee(world, particle, now))
            if fetches and particle == first and partner_of(world, line[0]) != line[0]:
                line = join_line(world, calendar, line, partner_of(world, line[0]))
        if fetches:
            line = join_line(world, calendar, line, earliest_in_group(calendar, first))
        particle, now = earliest(calendar)
        if not now < setting.duration:
            break
        body, partner = bodies[particle], particle
        if world.paths[particle]["changes"] > MOST_COLLISIONS * (1.0 + now / setting.passing_time):
            return particle
        world.tally[0]["events"] += 1
        target = signed(body["target"])
        if body["kind"] == PAIR and body["target_changes"] == world.paths[target]["changes"]:
            collide_pair(world, particle, target, now)
            partner = target
        elif body["kind"] == SURFACE_HIT:
            collide_with_surface(world, particle, target, now)
        elif body["kind"] == CROSSING:
            cross_face(world, particle, target, now)
        first, stop = min(particle, partner), max(particle, partner) + 1
        stride = max(stop - 1 - first, 1)
    for particle in range(count):
        if bodies[particle]["surface"] == NOBODY:
            settle(world, particle, setting.duration)
    return NOBODY
