"""An oscillon is a lone standing wave on a flat, shaken layer: a peak in one cycle and a crater in
the next. Umbanhowar, Melo and Swinney found it in 1996. We could not read their paper, so
`cases/oscillon` is held to our own definition, which is the table's targets, and to no measurement.
Its depth, drive and contact values were searched for; [other values](vibration.md#an-oscillon) did
no better without air.

The case is run whole, with no symmetry. The other runs are of one eighth of its box, between
frictionless walls that act as mirrors: `cases/oscillon_in_air` without its gas. There the peak can
neither wander nor lose its symmetry. One eighth has another random seed, one has half the time
step, and the control has no kick.

[The figures](vibration.md#localised-peaks) are taken from cycle 13 on, once Γ is constant. A peak
has an amplitude of at least two diameters D, which is about three roughnesses. The noise is the
control's root mean square swing at its lowest.
"""

from typing import Any

from validation.kicked_layer import Layer, judged
from validation.lab import Findings, Lab

TITLE = "An oscillon"
EIGHTH = "oscillon_in_air"

DRY: dict[str, Any] = {"gas": None}
SECOND_SEED = DRY | {"time.end": 10}
HALF_STEP = DRY | {"seed": 1, "time.particle_step": 5e-6, "time.end": 1.98}
CONTROL = DRY | {"kicks": [], "time.end": 2.5}

REMARKS = """
**This is not an oscillon by that definition.** The kicked peak is there in every run, but it is not
alone. With a peak at the corners it makes a square pattern, which the small box may be holding. The
second peak is half as high in the whole run, and at times as high as the first with the second
seed. The control grows two peaks of its own, from what the layer's first bounces leave, so the kick
decides where the peaks stand and not whether there are any.

A lifetime that reaches the run's end is a lower bound. The runs that miss 100 cycles were stopped
for their cost, about 40 s of processor time a cycle for the whole box.
"""


def study(lab: Lab) -> Findings:
    layers = [
        Layer("whole", lab.run("oscillon")),
        Layer("second seed", lab.run(EIGHTH, SECOND_SEED)),
        Layer("half step", lab.run(EIGHTH, HALF_STEP)),
    ]
    return judged(layers, Layer("control", lab.run(EIGHTH, CONTROL)), REMARKS)
