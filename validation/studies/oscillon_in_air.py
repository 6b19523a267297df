"""An eighth of the box of [the oscillon case](#an-oscillon) is run in a vacuum and in air, fully
coupled, with coarse grains of 1 mm and fine ones of 0.165 mm. For the fine grains all lengths,
times and the stiffness are scaled so that the dry run would be the same. Only the air's part
differs: by the viscous term of Ergun's law it stops the layer in about 6 cycles if the grains are
coarse, and in 0.4 if they are fine.

The amplitude is the greatest swing within 10 D of the kick. The lifetime is counted from the kick,
for as long as a peak of 2 D or more alternates there.

Onset is measured without a kick, in strips of 60 × 5 D. Γ rises from 2 by 0.025 a cycle, and the
onset is its value when the swing's root mean square passes 1 D for good. So fast a rise overstates
each onset: compare them with each other. We know of no measurement to hold these figures to.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import cfddem
from cfddem.arithmetic import Floats
from validation.kicked_layer import KICK, Layer
from validation.lab import ROOT, Findings, Lab, Row
from validation.studies.oscillon import DRY, EIGHTH, SECOND_SEED

TITLE = "The oscillon case in air"
FINE = 0.165  # of the case's diameter
GROWN = 9, 12  # cycles
WAVES = 1  # diameters
STRIP: dict[str, Any] = {
    "domain.max": [0.06, 0.005, 0.07],
    "domain.periodic": ["y"],
    "domain.motion.gamma": [[0, 1.5], [2, 2], [82, 4]],
    "particles.0.count": 3600,
    "particles.0.region.max": [0.06, 0.005, 0.0122],
    "walls": [{"shape": "plane", "point": [0, 0, 0], "normal": [0, 0, 1], "material": "bronze"}],
    "kicks": [],
    "gas.cells": [20, 1, 28],
    "gas.boundary": {
        "x_min": {"type": "slip"},
        "x_max": {"type": "slip"},
        "z_max": {"type": "outlet"},
    },
}
# The power of the scale of length by which each value changes, at the same gravity and density.
POWERS = {
    "time.end": 0.5,
    "time.particle_step": 0.5,
    "domain.max": 1,
    "domain.motion.frequency": -0.5,
    "contact.stiffness": 2,
    "particles.0.diameter.min": 1,
    "particles.0.diameter.max": 1,
    "particles.0.region.max": 1,
    "kicks.0.width": 1,
    "kicks.0.radial_velocity": 0.5,
    "output.monitor_interval": 0.5,
    "output.surface.column_width": 1,
}

REMARKS = """
Air lowers the coarse grains' peak by about a quarter, and makes it transient. On fine grains the
kick raises one peak, which is gone within a few cycles.

Each figure is from one run. The coarse grains' onset is within three cycles of the dry one, which
does not show a difference. The fine grains' swing creeps up for long, and rises steeply only from Γ
= 3.6.
"""


def study(lab: Lab) -> Findings:
    runs = {
        "vacuum": (SECOND_SEED, STRIP | DRY | {"time.end": 2.9}),
        "air, 1 mm": ({"time.end": 5.7}, STRIP | {"time.end": 2.9}),
        "air, 0.165 mm": (
            scaled({"time.end": 1.19}, FINE),
            scaled(STRIP | {"time.end": 7.1}, FINE),
        ),
    }
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    history, ramp = figure.subplots(1, 2)
    rows = []
    for name, overrides in runs.items():
        kicked, strip = (Layer(name, lab.run(EIGHTH, each)) for each in overrides)
        grown = (kicked.cycles > GROWN[0]) & (kicked.cycles < GROWN[1])
        amplitude = f"{kicked.middle_amplitude[grown].mean():.1f}"
        gamma = np.interp(strip.cycles, *np.transpose(STRIP["domain.motion.gamma"]))
        swing = strip.peaks.background / strip.diameter
        rows += [
            Row(f"{name}: amplitude from cycle {GROWN[0]} to {GROWN[1]}, D", "", amplitude),
            Row(f"{name}: lifetime, cycles", "", kicked.lifetime(KICK)[1]),
            Row(f"{name}: Γ at onset", "", _onset(gamma, swing)),
        ]
        history.plot(kicked.cycles, kicked.middle_amplitude, label=name)
        ramp.plot(gamma[strip.cycles > KICK], swing[strip.cycles > KICK])
    history.set(xlabel="cycle", ylabel="amplitude at the kick's place, D", xlim=KICK, ylim=0)
    history.legend(frameon=False, fontsize=8)
    ramp.axhline(WAVES, color="0.8", zorder=0)
    ramp.set(xlabel="Γ, rising", ylabel="swing in a strip, D", ylim=0)
    return Findings(rows, figure, REMARKS)


def scaled(overrides: dict[str, Any], scale: float) -> dict[str, Any]:
    """With every length times `scale`, and the dry case's dimensionless numbers kept."""
    case = cfddem.load_case(ROOT / "cases" / EIGHTH, overrides)
    changed = dict(overrides)
    for key, power in POWERS.items():
        if case.kicks or not key.startswith("kicks"):
            value: Any = case
            for part in key.split("."):
                value = value[int(part)] if part.isdigit() else getattr(value, part)
            changed[key] = np.multiply(value, scale**power).tolist()
    return changed


def _onset(gamma: Floats, swing: Floats) -> str:
    if swing[-1] < WAVES:
        return f"above {gamma[-1]:.2f}"
    return f"{gamma[np.flatnonzero(swing < WAVES)[-1] + 1]:.2f}"
