"""The particles as a continuum: sums over samples in each bin, and the fields that they give."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.geometry.box import Box
from cfddem.output.bins import TENSOR_COLUMNS, TENSOR_ROWS, Bins, ratio, symmetric_product
from cfddem.output.shares import TERMS, Indices, add_lines, add_spheres
from cfddem.output.slabs import Region, Slabs, edges_of, shape_of
from cfddem.particles.spheres import ContactForces, Spheres

_CHORDS = 4  # a line of contact is curved in a cylinder's coordinates, and is taken in pieces
_LEAST_SPREAD = 1e-4  # diameters: centres that lie closer together give no velocity gradient
_ALL_AROUND = 1e9  # m: the tangential extent of a ring's one bin, which cuts no sphere
_PRODUCTS = np.triu_indices(TERMS)


class ParticleMeans:
    """The `sums` and the fields are over this rank's `region` of the bins."""

    def __init__(self, bins: Bins, slabs: Slabs, box: Box, diameter: float) -> None:
        self._slabs, self.region, self.whole_shape = slabs, slabs.own, slabs.shape
        self._box, self._cylinder, self._diameter = box, bins.cylinder, diameter
        x, y, z = edges = [self._with_thickness(*along) for along in enumerate(bins.edges)]
        self._low, self._high = np.array([along[[0, -1]] for along in edges]).T
        if cylinder := bins.cylinder:
            length = edges[cylinder.axis]
            self._edges = cylinder.radii, np.array([-_ALL_AROUND, _ALL_AROUND]), length
            sides = np.pi * np.diff(cylinder.radii**2), np.ones(1), np.diff(length)
        else:
            self._edges = x, y, z
            sides = np.diff(x), np.diff(y), np.diff(z)
        own_sides = (side[own] for side, own in zip(sides, slabs.own, strict=True))
        self._volume = np.einsum("i,j,k->ijk", *own_sides)
        self.sums = {
            "solid_volume": slabs.zeros(),
            "mass_moments": slabs.zeros(len(_PRODUCTS[0])),
            "force_moments": slabs.zeros(6),
        }

    def add(self, spheres: Spheres, contacts: ContactForces, shear_offset: float = 0.0) -> None:
        self._add_spheres(spheres, shear_offset)
        self._add_contacts(contacts, shear_offset)

    def fields(self, samples: int) -> dict[str, Floats]:
        moments, volume = self.sums["mass_moments"], samples * self._volume
        mass = moments[..., :1]
        covariance = np.zeros((*volume.shape, 6))
        occupied = mass[..., 0] > 0
        covariance[occupied] = self._covariance(moments[occupied])
        kinetic = mass * covariance / volume[..., None]
        temperature = np.maximum(covariance[..., : self._box.dimensions].mean(axis=-1), 0)
        return {
            "solid_fraction": self.sums["solid_volume"] / volume,
            "velocity": ratio(moments[..., 4:TERMS], mass),
            "granular_temperature": np.where(occupied, temperature, np.nan),
            "stress": kinetic + self.sums["force_moments"] / volume[..., None],
            "kinetic_stress": kinetic,
        }

    def _covariance(self, moments: Floats) -> Floats:
        """Of the velocity about the linear field that fits it best, so that shear is not heat."""
        means = np.empty((len(moments), TERMS, TERMS))
        means[:, *_PRODUCTS] = means[:, *_PRODUCTS[::-1]] = moments / moments[:, :1]
        central = means[:, 1:, 1:] - means[:, 1:, :1] * means[:, :1, 1:]
        spread, mixed, velocity = central[:, :3, :3], central[:, :3, 3:], central[:, 3:, 3:]
        least = (_LEAST_SPREAD * self._diameter) ** 2 * np.eye(3)
        gradient = np.linalg.solve(spread + least, mixed)
        residual = velocity - np.einsum("nki,nkj->nij", mixed, gradient)
        return residual[:, TENSOR_ROWS, TENSOR_COLUMNS]

    def _add_spheres(self, spheres: Spheres, shear_offset: float) -> None:
        rows, place = self._images(spheres.position, shear_offset)
        radius, velocity = spheres.radius.take(rows), spheres.velocity.take(rows, axis=0)
        velocity[:, 0] += self._box.shear_rate * (place[:, 1] - spheres.position[rows, 1])
        if self._cylinder:
            place, frames = self._cylinder.locate(place)
            velocity = np.einsum("nij,nj->ni", frames, velocity)
        self._deposit(
            lambda edges, *rest: add_spheres(
                edges, bool(self._cylinder), self._box.dimensions == 2, *rest
            ),
            self._reached(place - radius[:, None], place + radius[:, None]),
            (place, radius, self._box.form.volume(radius), spheres.mass.take(rows), velocity),
            ("solid_volume", "mass_moments"),
        )

    def _add_contacts(self, contacts: ContactForces, shear_offset: float) -> None:
        """Force times branch, spread evenly along the branch: this stress balances the loads."""
        rows, middle = self._images(contacts.position - contacts.branch / 2, shear_offset)
        branch, force = contacts.branch.take(rows, axis=0), contacts.force.take(rows, axis=0)
        if not (cylinder := self._cylinder):
            self._add_lines(middle - branch / 2, middle + branch / 2, force, branch)
            return
        chord, start = branch / _CHORDS, middle - branch / 2
        ends = [cylinder.locate(start + piece * chord)[0] for piece in range(_CHORDS + 1)]
        for piece in range(_CHORDS):
            frames = cylinder.locate(start + (piece + 0.5) * chord)[1]
            turned = (np.einsum("nij,nj->ni", frames, vector) for vector in (force, chord))
            self._add_lines(ends[piece], ends[piece + 1], *turned)

    def _add_lines(self, start: Floats, end: Floats, force: Floats, branch: Floats) -> None:
        reached = self._reached(np.minimum(start, end), np.maximum(start, end))
        moments = np.ascontiguousarray(symmetric_product(force, branch))
        self._deposit(add_lines, reached, (start, end, moments), ("force_moments",))

    def _deposit(
        self,
        kernel: Callable[..., None],
        reached: tuple[Indices, Indices],
        columns: Sequence[Floats],
        names: Sequence[str],
    ) -> None:
        """Have a kernel of `shares.py` add to these sums, in the slab of whichever rank."""

        def deposit(rows: Any, region: Region, sums: Sequence[Floats]) -> None:
            corner, shape = [along.start for along in region], shape_of(region)
            first, stop = ((ends[rows] - corner).clip(0, shape) for ends in reached)
            chosen = (column[rows] for column in columns)
            kernel(edges_of(region, self._edges), first, stop, *chosen, *sums)

        self._slabs.add([self.sums[name] for name in names], *reached, deposit)

    def _reached(self, low: Floats, high: Floats) -> tuple[Indices, Indices]:
        """The range of bins along each axis that reaches from `low` to `high`."""
        first, stop = np.empty((2, *low.shape), np.int64)
        for axis, edges in enumerate(self._edges):
            first[:, axis] = np.searchsorted(edges[1:], low[:, axis], "right")
            stop[:, axis] = np.searchsorted(edges[:-1], high[:, axis], "right")
        return first, stop

    def _images(self, points: Floats, shear_offset: float) -> tuple[Indices, Floats]:
        """The rows and places of the points and their periodic images within reach of the bins."""
        rows, reach = np.arange(len(points)), self._diameter / 2
        for axis in (1, 0, 2):  # images along y slide along x
            period = self._box.size[axis]
            shifts = np.array([0.0, -period, period] if self._box.periodic[axis] else [0.0])
            moved = points[:, axis] + shifts[:, None]
            near = (self._low[axis] - reach <= moved) & (moved <= self._high[axis] + reach)
            image, kept = np.nonzero(near)
            rows, points = rows.take(kept), points.take(kept, axis=0)
            points[:, axis] = moved[near]
            if axis == 1 and shear_offset:
                points[:, 0] += shifts[image] / period * shear_offset
        return rows, points

    def _with_thickness(self, axis: int, edges: Floats) -> Floats:
        """A plane holds no particles, so they are counted in a slab one diameter thick."""
        if edges[-1] > edges[0]:
            return edges
        slab, box = edges + np.array([-0.5, 0.5]) * self._diameter, self._box
        return slab if box.periodic[axis] else slab.clip(box.low[axis], box.high[axis])
