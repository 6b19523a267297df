"""Between plain spheres and the rows in which the soft engine keeps and saves them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfddem.arithmetic import Floats
from cfddem.case.form import SPHERE, Form
from cfddem.particles.contact import CURVATURE, INVERSE_MASS, SPIN, VELOCITY
from cfddem.particles.history import Contacts
from cfddem.particles.spheres import Spheres, positions_in

State = dict[str, NDArray[Any]]
CONSTANTS = "id", "material", "radius", "mass", "fixed"


def spheres_of(state: State, form: Form = SPHERE) -> Spheres:
    """The particles in the state of either engine."""
    if "lattice_position" not in state:
        return Spheres.from_columns(state, form)
    return as_spheres(state, positions_in(state), state["motion"], form)


def as_spheres(constants: State, position: Floats, motion: NDArray[Any], form: Form) -> Spheres:
    return Spheres(
        **{key: constants[key] for key in CONSTANTS},
        position=position,
        velocity=motion[:, VELOCITY].astype(float),
        angular_velocity=motion[:, SPIN] / constants["radius"][:, None],
        form=form,
    )


def constants_of(spheres: Spheres) -> State:
    return {key: getattr(spheres, key) for key in CONSTANTS}


def contacts_of(state: State) -> Contacts:
    return Contacts(*(state[f"contact_{key}"] for key in Contacts._fields))


def contact_state(contacts: Contacts) -> State:
    return {f"contact_{key}": value for key, value in contacts._asdict().items()}


def motion_rows(spheres: Spheres, real: Any) -> NDArray[Any]:
    motion = np.zeros((len(spheres), 8), real)
    motion[:, VELOCITY] = spheres.velocity
    motion[:, SPIN] = spheres.angular_velocity * spheres.radius[:, None]
    motion[:, INVERSE_MASS] = 1 / spheres.mass
    motion[spheres.fixed] = 0.0
    motion[:, CURVATURE] = 1 / spheres.radius
    return motion
