"""Small mosaics and single-dish images, made by direct sums on the curved sky."""

from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from brfp_radio.io.images.fits import ImageMetadata, SpectralAxis, sky_header
from brfp_radio.io.vis.writing.ms_writer import (
    Header,
    NewField,
    NewRows,
    NewWindow,
    write_measurement_set,
)
from brfp_radio.measure.antennas.synthesis import Layout, baseline_uvw, transit_time_s
from brfp_radio.measure.beams.primary import power_pattern
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Grid
from brfp_radio.measure.phase import axes_at
from brfp_radio.measure.visibilities import Pointing
from tests.support.observing import CENTRE, shifted

# At this frequency a 12 m dish's beam is 26″ wide, and the default array's about 5″.
FREQUENCY_HZ = 230e9
GRID = Grid(ny=48, nx=60, cell_rad=1.2 * ARCSEC)
OPTIONS = {
    "imsize": "60,48",
    "cell": "1.2arcsec",
    "phasecenter": f"ICRS {CENTRE.ra_rad}rad {CENTRE.dec_rad}rad",
}
DISH_BEAM = Beam(major_rad=25 * ARCSEC, minor_rad=22 * ARCSEC, angle_rad=0.6)


def blob(flux_jy, east, north, sigma):
    """A Gaussian on `GRID`, with its place and width in arcsec; of no width, one pixel."""
    radius = np.hypot(GRID.north_rad[:, None] / ARCSEC - north, GRID.east_rad / ARCSEC - east)
    image = np.exp(-0.5 * (radius**2 - radius.min() ** 2) / max(sigma, 0.01) ** 2)
    return flux_jy * image / image.sum()


def directions(grid):
    """Each pixel's unit vector, in flat order."""
    north, east = (
        each.ravel() for each in np.meshgrid(grid.north_rad, grid.east_rad, indexing="ij")
    )
    return np.column_stack([east, north, np.sqrt(1 - east**2 - north**2)]) @ axes_at(CENTRE)


@dataclass(frozen=True, kw_only=True)
class Array:
    """`pointings` are east and north in arcsec; `noise_jy` is that of Stokes I."""

    pointings: tuple = ((-7, -2), (7, 3))
    dish_m: float = 12.0
    radius_m: float = 38.0
    antennas: int = 12
    noise_jy: float = 0.02
    weight_factor: float = 1.0
    telescope: str = "ALMA"
    frequency_hz: tuple = (FREQUENCY_HZ,)

    @property
    def layout(self):
        index = np.arange(self.antennas)
        places = self.radius_m * np.sqrt((index + 0.5) / self.antennas) * np.exp(2.4j * index)
        offsets = np.column_stack([places.real, places.imag, 0 * index])
        return Layout.from_local(offsets, self.dish_m, telescope=self.telescope)

    def scans(self):
        """For each pointing: its direction, times and baselines."""
        start = transit_time_s(self.layout.site, CENTRE)
        for index, offset in enumerate(self.pointings):
            centre, times = shifted(CENTRE, *offset), start + 900 * index + np.arange(-2, 2) * 3600
            yield centre, times, baseline_uvw(self.layout, centre, times).reshape(-1, 3)

    def response(self, centre, uvw_m, vectors, frequency_hz=FREQUENCY_HZ):
        """The visibilities of 1 Jy in each direction: (rows, directions)."""
        cosines = vectors @ axes_at(centre).T
        dishes = Pointing(telescope=self.telescope, dishes_m=(self.dish_m, self.dish_m))
        beam = power_pattern(dishes, frequency_hz, np.hypot(*cosines[:, :2].T))
        turns = uvw_m @ (cosines - [0, 0, 1]).T * frequency_hz / SPEED_OF_LIGHT
        return beam * np.exp(2j * np.pi * turns)

    def observe(self, path, sky, seed=0):
        """Write a Measurement Set of a sky on `GRID`, or of one for each channel.

        Returns each pointing's visibilities, of shape (rows, channels).
        """
        rng, layout, blocks, fields = np.random.default_rng(seed), self.layout, [], []
        planes = np.broadcast_to(sky, (len(self.frequency_hz), *GRID.shape)).reshape(
            -1, GRID.ny * GRID.nx
        )
        lit = np.abs(planes).max(axis=0) > 1e-6 * np.abs(planes).max()
        for index, (centre, times, uvw_m) in enumerate(self.scans()):
            values = np.column_stack(
                [
                    self.response(centre, uvw_m, directions(GRID)[lit], frequency) @ plane[lit]
                    for frequency, plane in zip(self.frequency_hz, planes, strict=True)
                ]
            )
            values += rng.normal(0, self.noise_jy, (*values.shape, 2)) @ [1, 1j]
            first, second = (np.tile(each, len(times)) for each in layout.pairs)
            fields.append(NewField(name=f"cloud_{index}", direction=centre))
            blocks.append(
                NewRows(
                    time_s=np.repeat(times, len(layout.pairs[0])),
                    antenna1=first,
                    antenna2=second,
                    uvw_m=uvw_m,
                    data=np.repeat(values[..., None], 2, axis=2),
                    weight=self.weight_factor / (2 * self.noise_jy**2),
                    field=index,
                )
            )
        window = NewWindow(frequency_hz=np.array(self.frequency_hz), width_hz=1e6, frame="LSRK")
        write_measurement_set(
            path, Header(layout=layout, fields=tuple(fields), windows=(window,)), blocks
        )
        return [block.data[..., 0] for block in blocks]


def dish_header(side=22, cell_arcsec=5.0, n_channels=1):
    """Of an image on a grid of its own: off centre, and turned by 20°."""
    metadata = ImageMetadata(
        grid=Grid(ny=side, nx=side, cell_rad=cell_arcsec * ARCSEC),
        centre=shifted(CENTRE, 3, -4),
        spectral=SpectralAxis(
            first_hz=FREQUENCY_HZ, step_hz=1e6, n_channels=n_channels, frame="LSRK"
        ),
    )
    header = sky_header(metadata, "Jy/beam", DISH_BEAM)
    header["CROTA2"] = 20.0
    return header


def dish_response(header, side, grid):
    """Each pixel of the single-dish image, in Jy/beam, for 1 Jy in each pixel of `grid`."""
    from astropy.wcs import WCS

    rows, columns = np.indices((side, side)).reshape(2, -1)
    vectors = WCS(header).celestial.pixel_to_world(columns, rows).icrs.cartesian.xyz.value.T
    east, north = (
        (vectors @ axis)[:, None] - directions(grid) @ axis for axis in axes_at(CENTRE)[:2]
    )
    sin, cos = np.sin(DISH_BEAM.angle_rad), np.cos(DISH_BEAM.angle_rad)
    along = (east * sin + north * cos) / DISH_BEAM.major_rad
    across = (east * cos - north * sin) / DISH_BEAM.minor_rad
    return 0.5 ** (4 * (along**2 + across**2))


def write_dish(path, sky, noise_jy=0.01, side=22, cell_arcsec=5.0, **cards):
    """A single-dish image of a sky, or a cube of several, with white noise.

    `cards` change the header, and None removes one. Returns the pixels.
    """
    planes = sky.reshape(-1, GRID.ny * GRID.nx)
    header = dish_header(side, cell_arcsec, len(planes))
    pixels = (planes @ dish_response(header, side, GRID).T).reshape(1, -1, side, side)
    pixels += np.random.default_rng(5).normal(0, noise_jy, pixels.shape)
    for key, value in cards.items():
        if value is None:
            del header[key]
        else:
            header[key] = value
    fits.writeto(path, pixels, header, overwrite=True)
    return pixels[0]
