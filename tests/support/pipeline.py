"""Data and calls in the form that the ALMA pipeline delivers them."""

from dataclasses import replace

import numpy as np

from tests.support import lines
from tests.support.observing import CENTRE, shifted, window, write_ms

FIELD = "HD 1"
LINE_HZ = 230e9
DAYS = (0, 120)
NAMES = ("X1#ALMA_RB_06#BB_1#SW-01#FULL_RES", "X1#ALMA_RB_06#BB_2#SW-01#FULL_RES")
# In LSRK. The line is 1.5 MHz wide, and the second window has none.
CONT_DAT = f"""Field: {FIELD}

SpectralWindow: 25 {NAMES[0]}
229.9800~229.9940GHz LSRK
230.0060~230.0200GHz LSRK

SpectralWindow: 27 {NAMES[1]}
Flags: ALLCONT
243.0~247.0GHz LSRK
"""


def spectrum(hertz):
    """Dust of 0.3 Jy at the line, and the line."""
    return 0.3 * (hertz / LINE_HZ) ** 3 + lines.line(LINE_HZ)(hertz)


def write_execution(path, day, pointings=((0, 0),)):
    """A narrow window on the line, tuned for its day, and a wide one."""
    first_hz = lines.topocentric(LINE_HZ, day) - 11.5e6
    windows = [window(24, first_hz, 1e6, name=NAMES[0]), window(2, 244e9, 1e9, name=NAMES[1])]
    centres = [shifted(CENTRE, *each) for each in pointings]
    blocks = [
        lines.track_of(
            spw,
            spectrum,
            day + 0.1 * f,
            seed=day + 2 * f + w,
            centre=centre,
            window=w,
            field=f,
            scan=f + 1,
        )
        for f, centre in enumerate(centres)
        for w, spw in enumerate(windows)
    ]
    blocks = [replace(each, interval_s=6.0) for each in blocks]
    return write_ms(path, windows, blocks, [(FIELD, each) for each in centres], layout=lines.LAYOUT)


def write_delivery(folder):
    """Two executions, cont.dat and casa_commands.log."""
    for number, day in enumerate(DAYS):
        write_execution(folder / f"uid{number}_targets.ms", day)
    (folder / "cont.dat").write_text(CONT_DAT)
    calls = [
        f"tclean({', '.join(f'{k}={v!r}' for k, v in call(kind, iteration).items())})"
        for kind in ("mfs", "cube")
        for iteration in (0, 1)
    ]
    (folder / "casa_commands.log").write_text("\n# hif_makeimages()\n".join(["", *calls]))
    return folder


def call(kind, iteration=1):
    """The arguments for an "mfs", "cont", "cube" or "mosaic" image."""
    hours, degrees = np.degrees([CENTRE.ra_rad / 15, -CENTRE.dec_rad])
    ra, dec = ((int(x), int(x * 60 % 60), x * 3600 % 60) for x in (hours, degrees))
    common = {
        "vis": ["uid0_targets.ms", "uid1_targets.ms"],
        "field": f'"{FIELD}"',
        "spw": ["1", "1"],
        "antenna": [",".join(map(str, range(12))) + "&"] * 2,
        "scan": ["1", "1"],
        "intent": "OBSERVE_TARGET#ON_SOURCE",
        "datacolumn": "data",
        "imagename": f"HD_1_sci.{kind}.I.iter{iteration}",
        "imsize": [48, 48],
        "cell": ["0.3arcsec"],
        "phasecenter": "ICRS {:02}:{:02}:{:07.4f} -{:03}.{:02}.{:06.3f}".format(*ra, *dec),
        **{"stokes": "I", "specmode": "mfs", "nchan": -1, "outframe": "LSRK"},
        **{"perchanweightdensity": False, "gridder": "standard", "mosweight": False},
        **{"usepointing": False, "pblimit": 0.2, "deconvolver": "hogbom", "restoration": True},
        **{"restoringbeam": "common", "pbcor": True, "weighting": "briggs", "robust": 0.5},
        **{"npixels": 0, "niter": 1000 * iteration, "threshold": "0.02Jy", "nsigma": 0.0},
        **{"interactive": False, "usemask": "auto-multithresh", "sidelobethreshold": 1.25},
        **{"noisethreshold": 5.0, "lownoisethreshold": 2.0, "negativethreshold": 0.0},
        **{"minbeamfrac": 0.1, "growiterations": 75, "dogrowprune": True, "minpercentchange": 1.0},
        **{"fastnoise": False, "restart": True, "savemodel": "none", "calcres": not iteration},
        **{"calcpsf": not iteration, "parallel": False},
    }
    return (
        common
        | {
            "mfs": {},
            "cont": {
                "spw": ["0:0~4;20~23,1"] * 2,
                "specmode": "cont",
                "deconvolver": "mtmfs",
                "nterms": 2,
            },
            "cube": {
                **{"spw": ["0", "0"], "specmode": "cube", "nchan": 4, "start": "229.9985GHz"},
                **{
                    "width": "1.0002MHz",
                    "perchanweightdensity": True,
                    "weighting": "briggsbwtaper",
                },
            },
            "mosaic": {
                **{
                    "vis": ["mosaic.ms"],
                    "spw": ["1"],
                    "antenna": "",
                    "scan": "",
                    "phasecenter": "",
                },
                **{"gridder": "mosaic", "mosweight": True, "imsize": [200, 180]},
            },
        }[kind]
    )
