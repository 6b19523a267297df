"""Between the state of all particles, which a checkpoint holds, and that of one rank's."""

import numpy as np

from cfddem.arithmetic import Wholes
from cfddem.particles.history import Contacts
from cfddem.particles.stored import CONSTANTS, State, contact_state, contacts_of
from cfddem.ranks import Ranks

_ONE_ROW_EACH = {
    *CONSTANTS,
    *("lattice_position", "listed_position", "unslid_position", "motion", "unslid_motion"),
    *("orientation", "load"),
    *("position", "velocity", "angular_velocity"),  # the hard engine's
}


def as_parts(own: State, places: Wholes, ranks: Ranks) -> State:
    """`places` are the rows, in the whole, of all that this rank's contacts name."""
    state = dict(own)
    for key in filter(_has_a_row_each, own):
        if total := ranks.sum(len(own[key])):
            shape = total, *own[key].shape[1:]
            state[key] = ranks.part(own[key], places[: len(own[key])], shape)
    for key, values in contact_state(contacts_of(own).renamed(places.take)).items():
        planes = values.shape[:1] if key == "contact_memory" else ()
        count, *columns = values.shape[len(planes) :]
        total, first = ranks.sum(count), ranks.before(count)
        rows = np.add.outer(total * np.arange(*planes or (1,)), first + np.arange(count)).ravel()
        state[key] = ranks.part(values.reshape(-1, *columns), rows, (*planes, total, *columns))
    return state | {"passing": np.vstack(ranks.gather(own["passing"]))}


def portion_of(whole: State, ranks: Ranks) -> State:
    """An even share of whole bodies, with their contacts and the `strangers` that those name."""
    if ranks.is_alone:
        return whole | {"strangers": np.zeros(0, np.int64)}
    ids, start = whole["id"], ranks.share(len(whole["id"])).start
    while start and "member_is_joined" in whole and whole["member_is_joined"][start - 1]:
        start -= 1
    bounds = np.array([*ranks.gather(start), len(ids)])
    stop = bounds[ranks.index + 1]
    state = whole | {
        key: np.array(whole[key][start:stop]) for key in filter(_has_a_row_each, whole)
    }
    if "contact_first" not in whole:
        return state | {"strangers": np.zeros(0, np.int64)}

    contacts = _contacts_between(contacts_of(whole), bounds, ranks)
    named = np.append(contacts.first, contacts.second[contacts.second >= 0])
    foreign = np.unique(named[(named < start) | (named >= stop)])

    def name_of(place: Wholes) -> Wholes:
        is_own = (start <= place) & (place < stop)
        return np.where(is_own, place, stop + foreign.searchsorted(place)) - start

    strangers = np.array(ids[foreign])
    passing = np.array(whole["passing"])  # each rank keeps those of its own particles
    return (
        state
        | contact_state(contacts.renamed(name_of))
        | {"strangers": strangers, "passing": passing}
    )


def _has_a_row_each(key: str) -> bool:
    return key in _ONE_ROW_EACH or key.startswith("member_")


def _contacts_between(whole: Contacts, bounds: Wholes, ranks: Ranks) -> Contacts:
    """Each rank reads a share, and gets those of the particles between its two bounds."""
    share = ranks.share(len(whole.first))
    on_walls = int(np.count_nonzero(whole.second[share] < 0))
    facing = whole.facing[ranks.before(on_walls) :][:on_walls]
    read = Contacts(whole.first[share], whole.second[share], whole.memory[:, share], facing)
    first, second = (bounds.searchsorted(side, side="right") - 1 for side in read[:2])
    shared = np.flatnonzero((second >= 0) & (second != first))
    table = read.table(np.append(np.arange(len(first)), shared))
    return Contacts.from_table(ranks.send_rows(table, np.append(first, second[shared])))
