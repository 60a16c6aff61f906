"""Whether a channel gains from a prior that its two neighbours' images inform.

python -m scripts.lines.neighbours
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from brfp_radio.inference.infer import Inference, infer
from brfp_radio.measure.grid import ARCSEC, Grid
from brfp_radio.measure.gridding.measurement import Measurement, grid_chunks
from brfp_radio.pairs.metrics import nmse
from scripts.benchmarks.tables import Table
from scripts.lines.accuracy import smoothed
from scripts.lines.disc import Disc

SMALL = Disc(side=64, radius_arcsec=2.56)
DISCS = (
    replace(SMALL, n_channels=12, peak_snr=30, seed=2),
    replace(SMALL, n_channels=40, span_km_s=10, peak_snr=10),
    replace(SMALL, n_channels=30, span_km_s=10, peak_snr=30, seed=4),
)
# A wing is a channel whose true peak lies between these multiples of the map noise.
WING_SIGMAS = 1, 6


def channels_of(disc: Disc) -> Iterator[Measurement]:
    (chunk,) = disc.observed().chunks()
    grid = Grid(ny=disc.side, nx=disc.side, cell_rad=disc.cell_arcsec * ARCSEC)
    for channel in range(disc.n_channels):
        names = ("frequency_hz", "values", "weights")
        own = {name: getattr(chunk, name)[..., channel : channel + 1] for name in names}
        yield grid_chunks([replace(chunk, **own)], grid)


def errors(disc: Disc, inferences: Sequence[Inference]) -> np.ndarray:
    """The NMSE at the beam of the cube, of its wings and of the integrated map."""
    beam, noise = inferences[0].beam, inferences[0].map_noise
    seen = smoothed(disc, disc.truth(), beam)
    ours = smoothed(disc, (each.posterior.mean for each in inferences), beam)
    wings = np.digitize(seen.max(axis=(1, 2)) / noise, WING_SIGMAS) == 1
    pairs = (seen, ours), (seen[wings], ours[wings]), (seen.sum(axis=0), ours.sum(axis=0))
    return np.array([nmse(*pair) for pair in pairs])


def main() -> None:
    table = Table(("Channels", "Peak S/N", "Cube", "Wings", "Integrated map"))
    for disc in DISCS:
        channels = list(channels_of(disc))
        alone = [infer(each, noise_scale=1.0) for each in channels]
        means = np.maximum([each.posterior.canvas_mean for each in alone], 0)
        means = np.pad(means, ((1, 1), (0, 0), (0, 0)))
        hints = zip(channels, (means[:-2] + means[2:]) / 2, strict=True)
        hinted = [infer(each, noise_scale=1.0, hint=hint) for each, hint in hints]
        ratios = errors(disc, hinted) / errors(disc, alone)
        table.add(disc.n_channels, f"{disc.peak_snr:g}", *(f"{each:.2f}" for each in ratios))
    print("The error with the neighbours' hint, over the error without it\n")
    print(table.markdown())


if __name__ == "__main__":
    main()
