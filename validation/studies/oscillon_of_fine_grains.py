"""`cases/oscillon_of_fine_grains` is held to [the same definition](#an-oscillon) as the dry layer.
Its spheres of D = 0.165 mm are fully coupled with air. Its values were searched for, with the first
seed and the longer step; the other runs were made once, afterwards. No measurement stands
behind it: the published oscillons were in a vacuum.

Every run is one quarter of a periodic box of 139 D, between frictionless walls that act as mirrors.
The figures are taken from cycle 7 on. The air loosens the layer, so its surface is rougher than a
dry one's, and its scatter passes the 2 D that count as a peak there. Here a peak needs three
roughnesses, which is the default of `localised_peaks` and about 4 D. A count of peaks is a median.
"""

from typing import Any

import numpy as np

import cfddem
from validation.kicked_layer import Layer, judged
from validation.lab import Findings, Lab, Row

TITLE = "An oscillon of fine grains in air"
CASE = "oscillon_of_fine_grains"
KICKED: dict[str, dict[str, Any]] = {
    "first seed": {"time.end": 1.8},
    "second seed": {"seed": 2, "time.end": 4.2},
    "half step": {"time.particle_step": 1.75e-6, "time.end": 4.0},
}
CONTROL: dict[str, Any] = {"kicks": [], "time.end": 4.0}
VACUUM: dict[str, Any] = {"gas": None, "time.end": 0.6}
STEADY, SHOWN = 7, 28  # cycles: from which Γ is constant, and of the pictures

REMARKS = """
**This oscillon is transient,** because it does not last in every run. With the second seed it
stands alone for over 100 cycles, at a steady height, on a layer that stays flat without the kicks.
With the first seed it fades. With half the step it alternates to the end, but from about cycle 80
its rim grows into a cross of further peaks; the table's means and first count of peaks hide that.

The two ends are those of a Γ that is 1% lower or higher, so three runs cannot tell an error of the
step from chance. In a vacuum the same drive makes waves everywhere.
"""


def study(lab: Lab) -> Findings:
    def layer(name: str, overrides: dict[str, Any]) -> Layer:
        result = lab.run(CASE, overrides)
        return Layer(name, result, cfddem.localised_peaks(result.surface).least_amplitude, STEADY)

    kicked = [layer(*each) for each in KICKED.items()]
    control = layer("control", CONTROL)
    findings = judged(kicked, control, REMARKS, SHOWN)
    rows = findings.rows
    usual = control.peaks.background[control.cycles > STEADY].mean()
    for each in kicked:
        if not each.seeded:  # its first row already says so
            continue
        times = each.seeded.times
        far_field = each.seeded.far_field[times * each.surface.frequency > STEADY].mean()
        count = float(np.median(each.peak_counts(times[-10:])))
        rows += [
            Row(f"{each.name}: far field over the control's mean", "", f"{far_field / usual:.1f}"),
            Row(
                f"{each.name}: peaks in the last ten cycles", "", f"{count:g}", "", "1", count == 1
            ),
        ]
    dry = layer("vacuum", VACUUM)
    swing = f"{dry.peaks.background[-1] / dry.diameter:.1f} after {dry.cycles[-1]:.0f} cycles"
    rows.append(Row("vacuum: swing over the whole floor, D", "", swing))
    return findings
