"""The claims and measures of [the vibrated prism](#vibrated-prism), with beads as stiff as real
glass: 63 GPa. The runs end at 0.16 s to save time, so the measures cover eight cycles, from 0.1 s
on, where those of the softened beads cover fourteen.
"""

from validation.lab import Findings, Lab
from validation.studies.vibrated_bed import claims

TITLE = "Vibrated prism of real glass"
REMARKS = """
Real glass changes no verdict, in air or in a vacuum. There is no peak, crater, wave or cavity, and
the relief is a slight dome and the scatter of the columns. Chains form, but are shorter than with
softened beads, and are not stable: even in the tightest frame a bead touches fewer than two others.
The time below is that on a busy machine; [performance](performance.md) has the cost.
"""


def study(lab: Lab) -> Findings:
    return claims(lab, {"materials.glass.young_modulus": 6.3e10, "time.end": 0.16}, REMARKS)
