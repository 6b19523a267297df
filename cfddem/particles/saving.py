"""A listing as named arrays, from which the same one can be built again."""

from collections.abc import Callable

import numpy as np

from cfddem.particles.listing import Listing
from cfddem.particles.population import Population
from cfddem.particles.shear import offset_at
from cfddem.particles.stored import State, contact_state, contacts_of

_WATCHED = "mean_travel", "mean_move", "slack", "room", "sifts"


def state_of(listing: Listing, time: float) -> State:
    """Of this rank's particles, in the order of their ids."""
    setting, rows, own = listing.setting, listing.rows, listing.row_of
    contacts = listing.contacts(once=True)  # first, since that takes the most memory
    position, motion = listing.in_the_box(own, time)
    state = {
        **listing.roster.constants,
        **contact_state(contacts),
        "time": np.array(time),
        "largest_radius": np.array(setting.lattice.largest_radius),
        "lattice_unit": setting.lattice.unit[:3],
        "lattice_centre": setting.lattice.centre[:3],
        "lattice_position": position,
        "motion": motion,
        "orientation": rows.orientation[own] if len(rows.orientation) else rows.orientation,
        "load": rows.load[own],
        "passing": listing.near_walls.passing,
        "listed_position": rows.listed_at[own],
        "listed_time": np.array(listing.time),
        "skin": np.array(listing.skin),
        **{key: listing.watch[key][0].copy() for key in _WATCHED},
    }
    if shear := setting.shear:
        state |= {
            "shear_offset": np.array(offset_at(shear, time)),
            "first_offset": np.array(shear.first_offset),
            "unslid_position": rows.position[own],
            "unslid_motion": rows.motion[own],
        }
    return state | (setting.bodies.state() if setting.bodies else {})


def as_listed(state: State) -> Population:
    """The particles where they were when their list was built. `catch_up` needs their luggage."""
    motion = state.get("unslid_motion", state["motion"])
    position = state.get("unslid_position", state["lattice_position"])
    return Population(
        particle=np.arange(len(state["id"])),
        position=state["listed_position"],
        motion=motion,
        fluid=np.zeros((0, 4), motion.dtype),
        orientation=state["orientation"],
        luggage={"position": position, "motion": motion, "load": state["load"]},
        contacts=contacts_of(state),
        strangers=state["strangers"],
        passing=state["passing"],
        since=float(state["listed_time"]),
    )


def catch_up(
    listing: Listing, population: Population, state: State, find_forces: Callable[[], None]
) -> None:
    """Bring a listing of `as_listed` to the time of the state."""
    rows, own, bodies = listing.rows, listing.occupied, listing.setting.bodies
    stored, listing.luggage = listing.luggage, {}
    remembered = bodies.state() if bodies else {}
    rows.position[own] = stored["position"]
    listing.roster.halo.refresh()
    find_forces()  # this puts the ghosts in place; what was stored then overrules it
    rows.load[own] = stored["load"]
    if bodies:
        rows.motion[own] = stored["motion"]
        bodies.restore(remembered)
    listing.recall(population.contacts)
    for key in _WATCHED:  # early checkpoints lack some, and zero is safe
        listing.watch[key] = state.get(key, 0)
