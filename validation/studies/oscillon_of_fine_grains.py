"""`cases/oscillon_of_fine_grains` is held to [the same definition](#an-oscillon) as the dry layer.
Its spheres of D = 0.165 mm are fully coupled with air. Its values were searched for, with the first
seed and the longer step; the other runs were made once, afterwards. No measurement stands
behind it: the published oscillons were in a vacuum.

Every run is one eighth of a periodic box of 139 D, between frictionless walls that act as mirrors.
The figures are taken from cycle 13 on. The air loosens the layer, so its surface is rougher than a
dry one's, and its scatter passes the 2 D that count as a peak there. Here a peak needs three
roughnesses, which is the default of `localised_peaks` and about 5 D.
"""

from typing import Any

import cfddem
from validation.kicked_layer import Layer, judged
from validation.lab import Findings, Lab, Row

TITLE = "An oscillon of fine grains in air"
CASE = "oscillon_of_fine_grains"
KICKED: dict[str, dict[str, Any]] = {
    "first seed": {"time.end": 2.4},
    "second seed": {"seed": 2, "time.end": 2.8},
    "half step": {"time.particle_step": 3.75e-6, "time.end": 1},
}
CONTROL: dict[str, Any] = {"kicks": [], "time.end": 2.2}
VACUUM: dict[str, Any] = {"gas": None, "time.end": 0.6}
SHOWN = 32  # the cycle of the pictures

REMARKS = """
**This oscillon is transient.** With both seeds it stands alone, at a steady height, on a layer that
stays flat without the kicks. Then it fades within ten cycles. Its far field is 0.7 D, which is
close to the control's usual 0.6 D, but misses our bound on the control's lowest.

**It does not hold for half the step.** There its rim started further rings, and we stopped the run.
The first seed does the same at a Γ that is 1% higher, so one run cannot tell an error of the step
from chance. In a vacuum the same drive makes waves everywhere.
"""


def study(lab: Lab) -> Findings:
    def layer(name: str, overrides: dict[str, Any]) -> Layer:
        result = lab.run(CASE, overrides)
        return Layer(name, result, cfddem.localised_peaks(result.surface).least_amplitude)

    kicked = [layer(*each) for each in KICKED.items()]
    findings = judged(kicked, layer("control", CONTROL), REMARKS, SHOWN)
    dry = layer("vacuum", VACUUM)
    swing = f"{dry.peaks.background[-1] / dry.diameter:.1f} after {dry.cycles[-1]:.0f} cycles"
    findings.rows.append(Row("vacuum: swing over the whole floor, D", "", swing))
    return findings
