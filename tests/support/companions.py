"""Polarised skies and wide bands, observed by direct sums through the primary beam."""

import numpy as np

import brfp_radio
from brfp_radio.bayes.posterior.grain import convolved
from brfp_radio.io.vis.writing import ms_writer
from brfp_radio.results.provenance import beam_from
from tests.support import mosaics

# Each correlation's share of I, Q, U and V, from Hamaker and Bregman (1996).
FEEDS = {
    "XX": [1, 1, 0, 0],
    "XY": [0, 0, 1, 1j],
    "YX": [0, 0, 1, -1j],
    "YY": [1, -1, 0, 0],
    "RR": [1, 0, 0, 1],
    "RL": [0, 1, 1j, 0],
    "LR": [0, 1, -1j, 0],
    "LL": [1, 0, 0, -1],
}
LINEAR, CIRCULAR = tuple(FEEDS)[:4], tuple(FEEDS)[4:]
ONE_FIELD = mosaics.Array(pointings=((0, 0),))


def observe(path, sky_at, array=ONE_FIELD, hands=LINEAR, seed=0, gains=None, edit=None):
    """`sky_at(frequency)` is the true I, or I, Q, U and V, on `mosaics.GRID`.

    `gains` has one for each antenna, and `edit` may change each field's data in place.
    """
    rng, layout, blocks, fields = np.random.default_rng(seed), array.layout, [], []
    skies = np.array([np.reshape(sky_at(hz), (-1, 48 * 60)) for hz in array.frequency_hz])
    lit = np.abs(skies).max(axis=(0, 1)) > 1e-4 * np.abs(skies).max()
    feeds, sigma = np.array([FEEDS[each] for each in hands]), np.sqrt(2) * array.noise_jy
    vectors = mosaics.directions(mosaics.GRID)[lit]
    for index, (centre, times, uvw_m) in enumerate(array.scans()):
        stokes = [
            array.response(centre, uvw_m, vectors, hertz) @ sky[:, lit].T
            for hertz, sky in zip(array.frequency_hz, skies, strict=True)
        ]
        data = np.stack(stokes, axis=1) @ feeds[:, : skies.shape[1]].T
        first, second = (np.tile(each, len(times)) for each in layout.pairs)
        if gains is not None:
            data *= (gains[first] * gains[second].conj())[:, None, None]
        data += rng.normal(0, sigma, (*data.shape, 2)) @ [1, 1j]
        if edit:
            edit(data)
        fields.append(ms_writer.NewField(name=f"cloud_{index}", direction=centre))
        rows = {"time_s": np.repeat(times, len(layout.pairs[0])), "uvw_m": uvw_m, "data": data}
        blocks.append(
            ms_writer.NewRows(
                **rows, antenna1=first, antenna2=second, weight=sigma**-2, field=index
            )
        )
    hertz = np.array(array.frequency_hz)
    width = np.diff(hertz).min() if len(hertz) > 1 else 1e6
    window = ms_writer.NewWindow(
        frequency_hz=hertz, width_hz=width, frame="LSRK", correlations=hands
    )
    header = ms_writer.Header(layout=layout, fields=tuple(fields), windows=(window,))
    ms_writer.write_measurement_set(path, header, blocks)
    return path


def image(paths, **settings):
    return brfp_radio.image(paths, **{"plot": False} | mosaics.OPTIONS | settings)


def at_beam(skies, summary):
    kernel = beam_from(summary["beam"]).kernel(mosaics.GRID.cell_rad)
    return np.reshape(
        [convolved(s, kernel) for s in np.reshape(skies, (-1, 48, 60))], np.shape(skies)
    )


def pixel(east, north):
    return np.unravel_index(mosaics.blob(1, east, north, 0).argmax(), mosaics.GRID.shape)


def circle(east, north, radius=7):
    row, column = pixel(east, north)
    return f"image; circle({column + 1}, {row + 1}, {radius / 1.2})"


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
