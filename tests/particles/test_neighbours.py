import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from cfddem.case.container import Domain
from cfddem.geometry.box import Box
from cfddem.particles.cells import Extents
from cfddem.particles.lattice import Lattice
from cfddem.particles.neighbours import close_pairs, find_neighbours


@st.composite
def clouds(draw):
    """Spheres of up to unit diameter, in boxes from two diameters wide."""
    size = draw(st.tuples(*[st.floats(2, 14)] * 3))
    periodic = draw(st.lists(st.sampled_from("xyz"), unique=True))
    box = Box(Domain(min=(-1, 0, 3), max=tuple(np.add(size, (-1, 0, 3))), periodic=periodic))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    count, ratio = draw(st.integers(2, 500)), draw(st.sampled_from([1, 1.2, 3, 10, 1000]))
    position = box.low + box.size * random.random((count, 3)) * draw(st.sampled_from([0.3, 1]))
    return box, position, 0.5 * ratio ** -random.random(count), draw(st.floats(0, 1.5))


@settings(max_examples=150)
@given(clouds())
def test_pairs_equal_a_brute_force_search(cloud):
    box, position, radius, gap = cloud
    distance = np.linalg.norm(box.shortest(position[:, None] - position[None]), axis=-1)
    expected = np.argwhere(np.triu(distance < radius[:, None] + radius[None] + gap, k=1))

    found = np.sort(np.column_stack(close_pairs(box, position, radius, gap)), axis=1)

    assert sorted(found.tolist()) == expected.tolist()


@given(clouds())
def test_the_list_does_not_depend_on_the_order_given(cloud):
    box, position, radius, gap = cloud
    lattice = Lattice(box, radius.max(), 64)
    rows, ids = lattice.rows(position, radius), np.arange(len(radius))
    shuffled = np.random.default_rng(0).permutation(ids)

    plain = find_neighbours(rows, ids, lattice, gap)
    mixed_up = find_neighbours(rows[shuffled], shuffled, lattice, gap)

    assert np.array_equal(plain.order, shuffled[mixed_up.order])
    assert np.array_equal(plain.places(), mixed_up.places())


@given(clouds(), st.integers(0, 2), st.floats(0, 1), st.floats(0.1, 0.6))
def test_a_part_has_its_pairs_in_the_order_of_the_whole(cloud, axis, start, width):
    box, position, radius, gap = cloud
    lattice = Lattice(box, radius.max(), 32)
    rows, ids = lattice.rows(position, radius), np.arange(len(radius))
    inside = ((position - box.low)[:, axis] / box.size[axis] - start) % 1 < width
    whole = Extents.joined([Extents.of(half) for half in np.array_split(rows, 2)])

    everyone = find_neighbours(rows, ids, lattice, gap)
    some = find_neighbours(rows[inside], ids[inside], lattice, gap, whole=whole)

    pairs = everyone.order[everyone.places()]
    expected = pairs[:, inside[pairs].all(axis=0)]
    assert np.array_equal(ids[inside][some.order[some.places()]], expected)
