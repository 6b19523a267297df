"""Draw the README's animation and the picture of cases/oscillon_of_fine_grains from its output.

python -m validation.oscillon_pictures OUTPUT
"""

import sys

import numpy as np
from PIL import Image

import cfddem
from validation.kicked_layer import Layer
from validation.lab import ROOT
from validation.studies.oscillon_of_fine_grains import CASE, SHOWN

SIZE, LIMITS = 440, (0.0012, 0.0056)  # pixels, and metres


def main(output: str) -> None:
    result = cfddem.open_output(output)
    layer = Layer("", result)
    surface = result.surface = layer.surface  # the whole box that the mirrors stand for
    peak_and_crater = np.searchsorted(
        surface.times, layer.peaks.times[layer.index_of(SHOWN) :][:2]
    ).tolist()
    period = range(peak_and_crater[0], peak_and_crater[0] + 2 * surface.per_cycle)
    animation = cfddem.surface_animation(result, period, limits=LIMITS, size=SIZE)
    (ROOT / "docs" / "oscillon.gif").write_bytes(animation)

    views = [
        cfddem.surface_picture(result, sample, "oblique", limits=LIMITS, size=SIZE)
        for sample in peak_and_crater
    ]
    picture = Image.fromarray(np.hstack([np.asarray(view) for view in views]))
    picture.save(ROOT / "cases" / CASE / "picture.png", optimize=True)


if __name__ == "__main__":
    main(sys.argv[1])
