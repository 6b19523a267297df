"""The gas that a fed particle pushes aside, and that takes the place of one that has left.

A particle comes or goes in an instant. To move its volume of gas within one step would take a
pressure that grows as 1/step², so that volume is released through two first-order lags instead:
all of it, and at a rate that has no jump. Without an outlet the gas has nowhere to go, and the
particle trades places with it, as through a rotary valve.
"""

import math
from collections.abc import Mapping

import numpy as np

from cfddem.arithmetic import Floats
from cfddem.case.boundaries import Outlet
from cfddem.case.particle_scales import particle_scales
from cfddem.case.schema import Case
from cfddem.fluid.gas import Gas

_LAG_IN_DIAMETERS = 10  # of travel, at the speed of the fastest impact
_FEWEST_STEPS_A_LAG = 5


class DisplacedGas:
    def __init__(self, case: Case, gas: Gas) -> None:
        assert case.gas and case.time.gas_step
        scales = particle_scales(case)
        self._lag = max(
            _LAG_IN_DIAMETERS * scales.largest_diameter / scales.impact_speed,
            _FEWEST_STEPS_A_LAG * case.time.gas_step,
        )
        self._has_outlet = any(isinstance(face, Outlet) for face in case.gas.boundary.values())
        self._gas = gas
        self._owed = np.zeros((0, *gas.open_fraction.shape))  # in each lag, once there is any

    def add(self, volume: Floats) -> None:
        """What each cell has gained in particles."""
        if self._has_outlet:
            if not len(self._owed):
                self._owed = np.zeros((2, *volume.shape))
            self._owed[0] += volume

    def release(self, duration: float) -> Floats | None:
        """What each cell gives up in this step, m³/s."""
        if not len(self._owed):
            return None
        share, passed = -math.expm1(-duration / self._lag), np.zeros(self._owed.shape[1:])
        for owed in self._owed:
            owed += passed
            passed = share * owed
            owed -= passed
        return passed / duration

    def state(self) -> dict[str, np.ndarray]:
        return {"displaced_volume": self._gas.stored(self._owed)}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._owed = np.array(self._gas.taken(state["displaced_volume"]))
