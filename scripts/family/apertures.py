"""How often the intervals of `brfp flux` hold the true flux."""

import numpy as np
from regions import CirclePixelRegion, PixCoord
from scipy import ndimage

from brfp_radio import ImageResult
from brfp_radio.arrays import Floats
from scripts.family.cases import Case

AREAS_BEAMS = np.array([1, 3, 10])
PER_AREA = 8
# By the truth at the beam under an aperture's centre, in units of the map noise.
PLACES = {"faint": (1, 5), "bright": (5, np.inf)}


def aperture_errors(case: Case, result: ImageResult) -> dict[str, Floats]:
    """For each kind of place that the sky has, |error| over the stated one: shape (areas, n)."""
    beam_pixels = result.beam.sr.to_value("arcsec2") / case.cell_arcsec**2
    at_beam = ndimage.gaussian_filter(case.truth, np.sqrt(beam_pixels / (2 * np.pi))) * beam_pixels
    radii = np.sqrt(AREAS_BEAMS * beam_pixels / np.pi)
    margin, rng = int(radii.max()) + 2, np.random.default_rng(0)
    level, errors = at_beam[margin:-margin, margin:-margin] / case.map_noise, {}
    for place, (low, high) in PLACES.items():
        if not len(pixels := np.argwhere((level > low) & (level <= high)) + margin):
            continue
        circles = [
            CirclePixelRegion(PixCoord(x, y), radius)
            for radius in radii
            for y, x in rng.choice(pixels, PER_AREA) + rng.uniform(-0.5, 0.5, (PER_AREA, 2))
        ]
        measured = result.flux(circles, pbcor=False)
        true = [circle.to_mask("exact").multiply(case.truth).sum() for circle in circles]
        z = np.abs(measured["flux_jy"] - true) / measured["flux_std_jy"]
        errors[place] = np.reshape(np.asarray(z), (len(radii), PER_AREA))
    return errors


def coverage_rows(cases: list[dict[str, Floats]]) -> list[list[str]]:
    """The shares that the 95% and the 68% intervals hold, under a row of headings."""
    rows = [["Apertures", *(f"{area} × beam" for area in AREAS_BEAMS), "All"]]
    for place in PLACES:
        if found := [each[place] for each in cases if place in each]:
            z = np.hstack(found)
            rows.append(
                [place, *(f"{np.mean(x < 1.96):.0%}, {np.mean(x < 1):.0%}" for x in (*z, z))]
            )
    return rows
