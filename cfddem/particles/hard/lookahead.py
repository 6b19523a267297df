"""Bringing into the cache what the coming events will read. It changes no result.

Events come at random places, and each reads some sixty cache lines, in a chain: the body names the
cells, which name the neighbours, which name more. So a particle whose turn is near joins a line,
and at each place in the line one more link of its chain is fetched, while other events go on.
"""

from cfddem.arithmetic import signed
from cfddem.jit import inlined
from cfddem.particles.hard.calendar import Calendar, fetch_matches
from cfddem.particles.hard.cells import cells_around
from cfddem.particles.hard.world import BODY, PAIR, PATH, World, unsigned
from cfddem.particles.lane_memory import prefetch

FEWEST_TO_FETCH = 5000  # particles: fewer stay in the cache
_PATH_WORDS, _BODY_WORDS = PATH.itemsize // 8, BODY.itemsize // 8

Line = tuple[int, int, int]  # particles, the latest first


@inlined
def join_line(world: World, calendar: Calendar, line: Line, particle: int) -> Line:
    prefetch(world.bodies, particle * _BODY_WORDS)
    prefetch(world.bodies, particle * _BODY_WORDS + _BODY_WORDS // 2)
    fetch_matches(calendar, particle)
    middle, cells = cells_around(world, line[0])
    for near in cells:
        prefetch(world.heads, (middle + near["offset"]) >> 1)
    middle, cells = cells_around(world, line[1])
    for near in cells:
        prefetch(world.paths, world.heads[unsigned(middle + near["offset"])] * _PATH_WORDS)
    middle, cells = cells_around(world, line[2])
    for near in cells:
        head = world.heads[unsigned(middle + near["offset"])]
        prefetch(world.paths, world.paths[unsigned(head)]["next"] * _PATH_WORDS)
    return particle, line[0], line[1]


@inlined
def partner_of(world: World, particle: int) -> int:
    """In its next event: itself, unless it will meet another."""
    body = world.bodies[particle]
    return signed(body["target"]) if body["kind"] == PAIR else particle
