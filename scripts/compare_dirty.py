"""Compare our dirty image of each interferometer file in the test data with tclean's.

CASA reads each file by its own means: UVFITS through importuvfits, and uv tables as a
Measurement Set that is written from their plain columns. Both images use natural weights.
"""

import argparse
import shutil
from contextlib import chdir
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from astropy.io import fits

from brfp_radio.arrays import Floats
from brfp_radio.bayes.fourier import sum_on_pixels
from brfp_radio.io.casa import import_casa
from brfp_radio.io.vis.open import open_observation
from brfp_radio.io.vis.writing import ms_writer
from brfp_radio.measure.antennas.synthesis import Layout
from brfp_radio.measure.grid import ARCSEC, SPEED_OF_LIGHT, Direction
from brfp_radio.settings.selection import Selection
from scripts.archives import unpack

SIDE = 256
INNER_HALF = (slice(SIDE // 4, -SIDE // 4),) * 2
TABLE_WAVELENGTH_M = 1e-3


@dataclass(frozen=True)
class Case:
    """A file, a cell, and a selection in the words that both programs understand."""

    name: str
    cell_arcsec: float
    selection: dict[str, str] = field(default_factory=dict)
    table_unit: str = ""
    equal_weights: bool = False


CASES = (
    Case("hd142527-band9.ms", 0.04),
    Case("hd142527-co65.ms", 0.03),
    Case("antennae-mosaic.ms", 0.2, {"field": "12"}),
    Case("antennae-mosaic.ms", 0.2, {"phasecenter": "12"}),
    Case("alma-one-baseline.ms", 0.5),
    Case("vla-64-channels.ms", 0.3),
    Case("vla-64-channels.ms", 0.3, {"spw": "0:5~20;40~50", "antenna": "!4", "stokes": "LL"}),
    Case("vla-unequal-windows.ms", 3.0),
    Case("m87-vlba.uvfits", 0.0002),
    Case("m87-vlba.uvfits", 0.0002, equal_weights=True),
    Case("dmtau-co21-sma.uvfits", 0.25, {"stokes": "XX"}),
    Case("as209-subsample.txt", 0.01, table_unit="lambda"),
    Case("mock-rings.txt.bz2", 0.02, table_unit="lambda"),
    Case("mock-galario-metres.txt", 0.02, table_unit="m"),
)


def fetch(name: str, data: Path, scratch: Path) -> Path:
    """A copy of the file, since CASA writes to what it reads."""
    if (data / name).is_dir():
        return shutil.copytree(data / name, scratch / name)
    if (data / name).exists():
        return Path(shutil.copy(data / name, scratch))
    unpack(data / f"{name}.tar.xz", scratch)
    return scratch / name


def equalise_weights(path: Path) -> None:
    """Give all correlations of a UVFITS file's sample the least of their weights.

    tclean weights the mean of two hands by w1 + w2, and we by 4 / (1/w1 + 1/w2). They then agree.
    """
    path.chmod(0o644)
    with fits.open(path, mode="update") as hdus:
        weights = hdus[0].data.data[..., 2]
        weights[...] = weights.min(axis=-1, keepdims=True)


def our_image(case: Case, path: Path) -> Floats:
    table = {"uv_unit": case.table_unit, "frequency": f"{TABLE_WAVELENGTH_M}m"}
    selection = Selection(**case.selection, **(table if case.table_unit else {}))
    image, weight = np.zeros((SIDE, SIDE)), 0.0
    for chunk in open_observation(path, selection).chunks():
        u, v = (each.ravel() for each in chunk.uv_wavelengths())
        weighted = (chunk.weights * chunk.values).ravel().astype(complex)
        image += sum_on_pixels(weighted, u, v, image.shape, case.cell_arcsec * ARCSEC)
        weight += chunk.weights.sum(dtype=float)
    return image / weight


def table_as_measurement_set(case: Case, path: Path, made: Path) -> None:
    u, v, real, imaginary, weight = np.loadtxt(path, usecols=range(5), unpack=True)
    metres = TABLE_WAVELENGTH_M if case.table_unit == "lambda" else 1.0
    frequency_hz = np.array([SPEED_OF_LIGHT / TABLE_WAVELENGTH_M])
    header = ms_writer.Header(
        layout=Layout.from_local(np.array([[0.0, 0, 0], [100, 0, 0]])),
        fields=(
            ms_writer.NewField(
                name="table", direction=Direction(ra_rad=1, dec_rad=-0.5, frame="J2000")
            ),
        ),
        windows=(ms_writer.NewWindow(frequency_hz=frequency_hz, width_hz=1e6, frame="LSRK"),),
    )
    rows = ms_writer.NewRows(
        time_s=np.full(len(u), 5e9),
        antenna1=np.zeros(len(u), int),
        antenna2=np.ones(len(u), int),
        uvw_m=np.column_stack([u, v, 0 * u]) * metres,
        data=np.tile((real + 1j * imaginary)[:, None, None], 2),
        weight=weight[:, None],
    )
    ms_writer.write_measurement_set(made, header, [rows])


def tclean_image(case: Case, path: Path) -> Floats:
    tasks, vis = import_casa("casatasks"), path if path.is_dir() else path.with_name("made.ms")
    if case.table_unit:
        table_as_measurement_set(case, path, vis)
    elif vis != path:
        tasks.importuvfits(fitsfile=str(path), vis=str(vis))
    selection = {
        key: int(text) if key == "phasecenter" else text for key, text in case.selection.items()
    }
    tasks.tclean(
        vis=str(vis),
        imagename="tclean",
        imsize=SIDE,
        cell=f"{case.cell_arcsec}arcsec",
        datacolumn="data",
        weighting="natural",
        pblimit=-1e-9,
        niter=0,
        restoration=False,
        **selection,
    )
    tool = import_casa().image()
    tool.open("tclean.residual")
    image = tool.getchunk().squeeze().T
    tool.close()
    return image


def compare(case: Case, data: Path) -> str:
    """One row of the table. Differences are shares of tclean's peak."""
    with TemporaryDirectory() as scratch, chdir(scratch):
        path = fetch(case.name, data, Path(scratch))
        if case.equal_weights:
            equalise_weights(path)
        ours, theirs = our_image(case, path), tclean_image(case, path)
    error = np.abs(ours - theirs) / np.abs(theirs).max()
    notes = [f"`--{key} {text}`" for key, text in case.selection.items()]
    notes += ["hands given equal weights"] * case.equal_weights
    return (
        f"| {case.name} | {' '.join(notes)} | {error.max():.2%} | {error[INNER_HALF].max():.2%} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the test data's files")
    data = parser.parse_args().data.resolve()
    print("| File | Selection | Whole image | Inner half |\n| --- | --- | --- | --- |")
    for case in CASES:
        print(compare(case, data), flush=True)


if __name__ == "__main__":
    main()
