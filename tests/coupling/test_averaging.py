"""The averaging kernel: what it conserves, its width, its smoothness and its walls."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cfddem.coupling.averaging import Averaging

SPHERE = np.pi / 6  # lengths are in diameters
WALLED, PERIODIC = (False,) * 3, (True,) * 3


def uniform_edges(lengths, cell):
    return [np.linspace(0, length, round(length / cell) + 1) for length in lengths]


def lattice(lengths, spacing):
    along = [(edges[1:] + edges[:-1]) / 2 for edges in uniform_edges(lengths, spacing)]
    return np.stack(np.meshgrid(*along, indexing="ij"), axis=-1).reshape(-1, 3)


def cell_volumes(edges):
    return np.einsum("i,j,k->ijk", *map(np.diff, edges))


def counts(averaging, position):
    return averaging.spread(averaging.weigh(position), np.ones((len(position), 1)))[..., 0]


def whole_cells(edges, periodic):
    return Averaging(edges, periodic, np.ones(cell_volumes(edges).shape), 1.0)


@settings(max_examples=100)
@given(
    shape=st.tuples(*[st.integers(1, 7)] * 3),
    periodic=st.tuples(*[st.booleans()] * 3),
    diameter=st.floats(0.05, 3),
    closed=st.sampled_from([0, 0.3, 0.95]),
    seed=st.integers(0, 2**32),
)
def test_each_particle_counts_whole_in_open_cells_and_gather_is_the_adjoint(
    shape, periodic, diameter, closed, seed
):
    rng = np.random.default_rng(seed)
    edges = [np.cumsum(rng.uniform(0.4, 2, cells + 1)) - 3 for cells in shape]
    open_fraction = rng.random(shape) ** (20 * closed) * (rng.random(shape) >= closed)
    open_fraction.flat[0] = 1
    averaging = Averaging(edges, periodic, open_fraction, diameter)
    position = np.column_stack([rng.uniform(along[0] - 1, along[-1] + 1, 12) for along in edges])
    weights = averaging.weigh(position)

    each = averaging.spread(weights, np.eye(12))
    np.testing.assert_allclose(each.sum(axis=(0, 1, 2)), 1, rtol=1e-13)
    assert each.min() >= 0
    assert not each[open_fraction == 0].any()

    fields = rng.normal(size=(*shape, 3))
    expected = np.einsum("ijkp,ijkc->pc", each, fields)
    fields[open_fraction == 0] = np.nan
    np.testing.assert_allclose(averaging.gather(weights, fields), expected, rtol=0, atol=1e-13)


def test_no_particles_give_empty_cells():
    averaging = whole_cells(uniform_edges([4, 4, 4], 1), WALLED)
    assert not counts(averaging, np.empty((0, 3))).any()


@pytest.mark.parametrize("cell", [2, 1, 0.5, 0.25])
def test_the_kernel_is_centred_and_one_diameter_wide_on_any_grid(cell):
    edges = uniform_edges([18, 2, 2], cell)
    share = counts(whole_cells(edges, PERIODIC), np.array([[9.3, 1, 1]])).sum(axis=(1, 2))
    offset = (edges[0][1:] + edges[0][:-1]) / 2 - 9.3
    assert abs(share @ offset) < 1e-8
    # Lumping a smooth density at cell centres adds cell^2 / 12 (Sheppard's correction).
    np.testing.assert_allclose(share @ offset**2, 1 + cell**2 / 12, rtol=1e-7)


@pytest.mark.parametrize("periodic", [WALLED, PERIODIC])
@pytest.mark.parametrize("cell", [4, 2, 1.3, 1, 0.5])
def test_a_packed_lattice_has_one_void_fraction_on_any_grid_and_up_to_the_faces(cell, periodic):
    lengths = [12.0] * 3
    edges, position = uniform_edges(lengths, cell), lattice(lengths, 1.1)
    void = 1 - SPHERE * counts(whole_cells(edges, periodic), position) / cell_volumes(edges)
    np.testing.assert_allclose(void, 1 - SPHERE * len(position) / 12**3, rtol=0.015)


def test_a_uniform_bed_stays_uniform_on_a_stretched_grid():
    stretched = 5 + 5 * np.tanh(np.linspace(-1.5, 1.5, 13)) / np.tanh(1.5)
    edges = [stretched, np.array([0.0, 2.0]), stretched]
    position = lattice([10, 2, 10], 0.2)
    density = counts(whole_cells(edges, (False, True, True)), position) / cell_volumes(edges)
    np.testing.assert_allclose(density, 0.2**-3, rtol=3e-3)


def test_a_kernel_wider_than_the_period_wraps_onto_itself():
    averaging = whole_cells(uniform_edges([2, 2, 2], 0.5), PERIODIC)
    position = np.array([[0.1, 1.9, 0.7]])
    share = counts(averaging, position)
    # A Gaussian's first harmonic is 2 exp(-pi^2 / 2) = 1.4% of the mean along each axis.
    np.testing.assert_allclose(share, 1 / 64, rtol=0.05)
    shifted = counts(averaging, position + np.array([0.5, 4, -2]))
    np.testing.assert_allclose(shifted, np.roll(share, 1, axis=0), rtol=1e-9)


@pytest.mark.parametrize("cell", [4, 1.3, 0.5])
@pytest.mark.parametrize("periodic", [WALLED, PERIODIC])
def test_shares_and_their_rates_are_continuous_through_faces_and_past_the_grid(cell, periodic):
    edges = uniform_edges([8, cell, cell], cell)
    open_fraction = np.ones(cell_volumes(edges).shape)
    open_fraction[-1] = 0.4
    averaging = Averaging(edges, periodic, open_fraction, 1.0)
    path, step = np.linspace([-1, 0.2, 0.2], [9, 0.2, 0.2], 4001, retstep=True)
    cells = np.eye(open_fraction.size).reshape(*open_fraction.shape, -1)
    shares = averaging.gather(averaging.weigh(path), cells)
    # A kink would give a second difference of order 1 / step, which is 400.
    assert abs(np.diff(shares, 2, axis=0)).max() / step[0] ** 2 < 2


def drum(cell):
    """A round vessel filled evenly with points; its open fractions come from counting them."""
    lengths = [12 * cell, 12 * cell, cell]
    edges = uniform_edges(lengths, cell)
    points = lattice([*lengths[:2], cell / 24], cell / 24)
    depth = 5.13 * cell - np.hypot(points[:, 0] - 5.9 * cell, points[:, 1] - 6.05 * cell)
    open_fraction = np.histogramdd(points[depth > 0], edges)[0] / 24**2
    return Averaging(edges, WALLED, open_fraction, 1.0), open_fraction, points, depth


@pytest.mark.parametrize("cell", [8, 4, 2, 1.3, 0.5])
def test_a_uniform_bed_stays_uniform_in_cut_cells_and_slivers(cell):
    averaging, open_fraction, points, depth = drum(cell)
    is_open = open_fraction > 0
    assert open_fraction[is_open].min() < 0.01
    density = counts(averaging, points[depth > 0])[is_open] / (24**2 * open_fraction[is_open])
    np.testing.assert_allclose(density, 1, rtol=0.04)


@pytest.mark.parametrize("cell", [4, 1.3, 0.5])
def test_a_sphere_against_a_wall_fills_no_sliver(cell):
    averaging, open_fraction, points, depth = drum(cell)
    is_open = open_fraction > 0
    touching = averaging.weigh(points[abs(depth - 0.5) < cell / 50])
    each = averaging.spread(touching, np.eye(len(touching.footprints.scale)))[is_open]
    fraction = open_fraction[is_open]
    concentration = each / fraction[:, None]
    assert concentration[fraction < 0.1].max() < 1.1 * concentration[fraction > 0.5].max()


def test_a_particle_deep_in_closed_cells_counts_in_the_nearest_open_ones():
    open_fraction = np.ones((20, 1, 1))
    open_fraction[3:17] = 0
    averaging = Averaging(uniform_edges([20, 1, 1], 1), WALLED, open_fraction, 1.0)
    np.testing.assert_allclose(counts(averaging, np.array([[13.0, 0.5, 0.5]]))[17:].sum(), 1, 1e-14)


def own_disturbance(cell, reynolds):
    """The gas velocity that a lone sphere's drag induces at itself, over its slip.

    Oseen's equations are solved by modes in a periodic duct 24 diameters wide, with a weak damping
    that ends the wake before it comes round again.
    """
    width, length = 24, 384
    averaging = whole_cells(uniform_edges([width] * 3, cell), PERIODIC)
    share = counts(averaging, np.full((1, 3), width / 2 + 0.3 * cell))
    shape = (*share.shape[:2], round(length / cell))
    power = abs(np.fft.fftn(share, shape, axes=(0, 1, 2))) ** 2
    phases = np.ix_(*(2 * np.pi * np.fft.fftfreq(cells) for cells in shape))
    x, y, z = ((2 * np.sin(phase / 2) / cell) ** 2 for phase in phases)
    solenoidal = (x + y) / np.maximum(x + y + z, 1e-30)
    inertia = reynolds * (6 / length + 1j * np.sin(phases[2]) / cell)
    mobility = np.sum(power * solenoidal / (x + y + z + inertia)).real / (width**2 * length)
    return 3 * np.pi * (1 + 0.15 * reynolds**0.687) * mobility


@pytest.mark.parametrize(("reynolds", "bound"), [(1, 0.5 / np.sqrt(np.pi)), (100, 0.03)])
def test_a_lone_sphere_feels_nearly_the_same_disturbance_on_any_grid(reynolds, bound):
    disturbance = [own_disturbance(cell, reynolds) for cell in (4, 2, 1, 0.5)]
    assert np.ptp(disturbance) < 0.05
    assert 0 < min(disturbance) < max(disturbance) < bound
