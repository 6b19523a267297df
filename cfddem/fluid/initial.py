"""Start the gas from the flow that `gas.initial` describes.

A flow that is made of Fourier modes, or read from a file, is whole on every rank until it is set.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.ndimage import map_coordinates

from cfddem.arithmetic import Floats
from cfddem.case.base import AXES
from cfddem.case.container import Domain
from cfddem.case.flow_file import SampledFlow, read_flow_file
from cfddem.case.initial import ChannelFlow, FlowFile, RandomFlow, TaylorGreen, UniformFlow
from cfddem.case.schema import Case
from cfddem.case.shells import Modes, Shells
from cfddem.fluid.gas import Gas

Velocity = Callable[[Floats], Floats]  # of points (n, 3)

_STREAM = (0,)  # of the case's seed; the particles' streams have longer keys
_BLUNTNESS = 10  # 1 - η^10 has the wall shear of a turbulent channel at Re_τ 180
_EDDY_WAVENUMBER = 12  # over the channel's height: eddies about half as long as it is high


def start_gas(gas: Gas, case: Case) -> None:
    """Set going a gas that is new, and so at rest."""
    assert case.gas is not None
    domain, shells = case.domain, Shells(case.domain.size, case.gas.cells)
    random = np.random.default_rng(np.random.SeedSequence(case.seed, spawn_key=_STREAM))
    match flow := case.gas.initial:
        case UniformFlow(velocity=velocity):
            gas.start(lambda points: np.broadcast_to(velocity, points.shape))
        case TaylorGreen():
            gas.start(partial(_taylor_green, flow, domain))
        case ChannelFlow():
            gas.start(_channel(flow, domain, shells, random))
        case FlowFile():
            gas.start(_sampled(read_flow_file(flow.file, domain), domain))
        case RandomFlow():
            spectrum, modes = flow.energy(shells.wavenumbers), shells.noise(random)
            if flow.develop:
                first = _staggered(domain, shells.on_faces(shells.scaled(modes, spectrum)))
                modes = _developed(gas, first, flow.develop, shells)
            gas.start(_staggered(domain, shells.on_faces(shells.scaled(modes, spectrum))))


def _taylor_green(flow: TaylorGreen, domain: Domain, points: Floats) -> Floats:
    first, second, *third = (AXES.index(axis) for axis in flow.axes)
    phase = 2 * np.pi * (points - domain.min) / domain.size
    sine, cosine = np.sin(phase).T, np.cos(phase).T
    amplitude = flow.speed * cosine[third].prod(axis=0)
    aspect = domain.size[second] / domain.size[first]
    velocity = np.zeros_like(points)
    velocity[:, first] = amplitude * sine[first] * cosine[second]
    velocity[:, second] = -amplitude * aspect * cosine[first] * sine[second]
    return velocity


def _channel(
    flow: ChannelFlow, domain: Domain, shells: Shells, random: np.random.Generator
) -> Velocity:
    across = AXES.index(flow.across)
    height = domain.size[across]
    modes = shells.noise(random)
    along = tuple(1 + axis for axis in range(3) if axis != across)
    ratio = shells.wavenumbers * height / _EDDY_WAVENUMBER
    faces = shells.on_faces(shells.scaled(modes, ratio**4 / (1 + ratio**2) ** 4))
    faces -= faces.mean(axis=along, keepdims=True)  # the eddies leave the mean profile alone
    if speed := math.sqrt(3 * np.mean(faces**2)):
        faces *= flow.perturbation * math.hypot(*flow.velocity) / speed
    eddies = _staggered(domain, faces)

    def velocity(points: Floats) -> Floats:
        from_middle = 2 * (points[:, [across]] - domain.min[across]) / height - 1
        centre_line = np.multiply(flow.velocity, 1 + 1 / _BLUNTNESS)
        return (1 - from_middle**_BLUNTNESS) * (centre_line + eddies(points))

    return velocity


def _developed(gas: Gas, velocity: Velocity, duration: float, shells: Shells) -> Modes:
    """What the flow becomes in this time. The gas is left as it was."""
    untouched = gas.state()
    gas.start(velocity)
    remaining = duration
    while remaining > 0:
        step = remaining / math.ceil(remaining / gas.step_limit())
        gas.advance(duration - remaining, step)
        remaining -= step
    state, lower_faces = gas.state(), tuple(slice(count) for count in shells.cells)
    gas.restore(untouched)
    faces = [gas.ranks.whole(state[f"superficial_velocity_{axis}"])[0] for axis in AXES]
    return shells.of_faces(np.array([along[lower_faces] for along in faces]))


def _staggered(domain: Domain, faces: Floats) -> Velocity:
    """Between values on the lower faces of even cells, which repeat beyond the domain."""

    def velocity(points: Floats) -> Floats:
        in_cells = (points - domain.min) / domain.size * faces.shape[1:]
        offsets = (1 - np.eye(3)) / 2
        return _interpolated(faces, [(in_cells - offset).T for offset in offsets])

    return velocity


def _sampled(flow: SampledFlow, domain: Domain) -> Velocity:
    """Beyond the outermost samples their values hold, or lead round to those at the other end."""
    tables = []
    for line, length, periodic in zip(flow.lines, domain.size, domain.is_periodic, strict=True):
        if periodic and np.ptp(line) < length:
            around = np.concatenate([line[-1:] - length, line, line[:1] + length])
            tables.append((around, np.arange(-1, len(line) + 1)))
        else:
            tables.append((line, np.arange(len(line))))

    def velocity(points: Floats) -> Floats:
        place = np.array(
            [np.interp(at, *table) for at, table in zip(points.T, tables, strict=True)]
        )
        return _interpolated(np.moveaxis(flow.velocity, -1, 0), [place] * 3)

    return velocity


def _interpolated(components: Floats, places: Sequence[Floats]) -> Floats:
    """Each component at its own fractional indices (3, n)."""
    pairs = zip(components, places, strict=True)
    return np.column_stack([map_coordinates(c, at, order=1, mode="grid-wrap") for c, at in pairs])
