"""Every parameter of CASA 6.7's tclean, in its order, with its default and what becomes of it."""

from enum import Enum
from typing import Any, NamedTuple


class Fate(Enum):
    HONOURED = "honoured"
    # It only steers CLEAN's iterations, or a gridder that is refused, or how the work is done.
    NOT_NEEDED = "not needed"
    # At any value but its default, since ignoring it would change the science.
    REFUSED = "refused"


class Entry(NamedTuple):
    default: Any
    fate: Fate
    remedy: str = ""


def _honoured(**defaults: Any) -> dict[str, Entry]:
    return {name: Entry(each, Fate.HONOURED) for name, each in defaults.items()}


def _not_needed(**defaults: Any) -> dict[str, Entry]:
    return {name: Entry(each, Fate.NOT_NEEDED) for name, each in defaults.items()}


def _refused(remedy: str, **defaults: Any) -> dict[str, Entry]:
    return {name: Entry(each, Fate.REFUSED, remedy) for name, each in defaults.items()}


PARAMETERS = {
    **_honoured(vis=""),
    **_not_needed(selectdata=True),
    **_honoured(field="", spw="", timerange="", uvrange="", antenna="", scan="", observation=""),
    **_honoured(intent="", datacolumn="corrected", imagename="", imsize=[100], cell=[]),
    **_honoured(phasecenter="", stokes="I"),
    **_refused("images are in the SIN projection; regrid them afterwards", projection="SIN"),
    **_honoured(startmodel=""),
    **_honoured(specmode="mfs", reffreq="", nchan=-1, start="", width="", outframe="LSRK"),
    **_honoured(veltype="radio", restfreq=[], interpolation="linear", perchanweightdensity=True),
    **_honoured(gridder="standard"),
    **_not_needed(facets=1, psfphasecenter="", wprojplanes=1),
    **_refused("each dish has its built-in beam; divide the image by your own", vptable=""),
    **_honoured(mosweight=True),
    **_not_needed(aterm=True, psterm=False, wbawp=True),
    **_refused("nterms takes the beam's slope out in .alpha-pbcor.fits instead", conjbeams=False),
    **_not_needed(cfcache=""),
    **_refused("the POINTING table is not read; the fields' centres are", usepointing=False),
    **_not_needed(computepastep=360.0, rotatepastep=360.0, pointingoffsetsigdev=[]),
    **_honoured(pblimit=0.2),
    **_refused("images have flat noise; pbcor=True gives the true sky", normtype="flatnoise"),
    **_honoured(deconvolver="hogbom"),
    **_not_needed(scales=[]),
    **_honoured(nterms=2),
    **_not_needed(smallscalebias=0.0, fusedthreshold=0.0, largestscale=-1, restoration=True),
    **_honoured(restoringbeam=[], pbcor=False),
    **_refused("there is one field; raise imsize to hold the others", outlierfile=""),
    **_honoured(weighting="natural", robust=0.5, noise="1.0Jy", npixels=0, uvtaper=[""]),
    **_not_needed(niter=0, gain=0.1, threshold=0.0, nsigma=0.0, cycleniter=-1, cyclefactor=1.0),
    **_not_needed(minpsffraction=0.05, maxpsffraction=0.8, interactive=False, nmajor=-1),
    **_not_needed(fullsummary=False, usemask="user"),
    **_honoured(mask=""),
    **_not_needed(pbmask=0.0, sidelobethreshold=3.0, noisethreshold=5.0, lownoisethreshold=1.5),
    **_not_needed(negativethreshold=0.0, smoothfactor=1.0, minbeamfrac=0.3, cutthreshold=0.01),
    **_not_needed(growiterations=75, dogrowprune=True, minpercentchange=-1.0, verbose=False),
    **_not_needed(fastnoise=True),
    **_honoured(restart=True, savemodel="none"),
    **_not_needed(calcres=True, calcpsf=True),
    **_honoured(psfcutoff=0.35),
    **_not_needed(parallel=False),
}
# Older releases had these, and the archive's logs still do.
RETIRED = ("chanchunks", "maskthreshold", "maskresolution", "nmask", "autoadjust")
# As in tclean, these have a meaning only with the mosaic gridder.
OF_MOSAICS = ("conjbeams", "usepointing", "normtype")
