"""Random skies. Each takes a generator, the side and the beam's width in pixels."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from brfp_radio.arrays import Floats

Rng = np.random.Generator


def _plane(rng: Rng, side: int, least_axis_ratio: float) -> tuple[Floats, Floats]:
    """Coordinates in a tilted plane near the centre, in units of half the field."""
    y, x = np.indices((side, side)) / (side / 2) - 1 - rng.uniform(-0.1, 0.1, (2, 1, 1))
    turned = (x + 1j * y) * np.exp(1j * rng.uniform(0, np.pi))
    return turned.real, turned.imag / rng.uniform(least_axis_ratio, 1)


def _bump(offset: Floats, sigma: Floats | float) -> Floats:
    return np.exp(-0.5 * (offset / sigma) ** 2)


def _clumps(rng: Rng, side: int, contrast: float) -> Floats:
    """A log-normal field with a power-law spectrum."""
    frequency = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)) + 4 / side
    white = np.fft.rfft2(rng.standard_normal((side, side)))
    field = np.fft.irfft2(white * frequency ** -rng.uniform(1.5, 1.9), (side, side))
    return np.exp(contrast * (field - field.mean()) / field.std())


def _source(side: int, at: Floats, sigma: float) -> Floats:
    """Unit flux: one pixel, or a Gaussian that need not be centred on one."""
    y, x = np.indices((side, side)) - (at if sigma else np.round(at))[:, None, None]
    image = _bump(np.hypot(x, y), max(sigma, 0.01))
    return image / image.sum()


def gapped_disc(rng: Rng, side: int, beam: float) -> Floats:
    radius = np.hypot(*_plane(rng, side, 0.5)) / rng.uniform(0.3, 0.55)
    sky = (radius + 0.15) ** -rng.uniform(0.3, 1.2) * np.exp(-(radius ** rng.uniform(3, 8)))
    for gap in rng.uniform(0.15, 0.9, rng.integers(1, 4)):
        sky *= 1 - rng.uniform(0.5, 0.98) * _bump(radius - gap, rng.uniform(0.025, 0.08))
    return sky


def spiral(rng: Rng, side: int, beam: float) -> Floats:
    x, y = _plane(rng, side, 0.55)
    radius = np.hypot(x, y) / rng.uniform(0.45, 0.7)
    phase = rng.integers(2, 4) * (np.arctan2(y, x) - rng.uniform(1.5, 3) * np.log(radius + 0.05))
    arms = 0.15 + (0.5 + 0.5 * np.cos(phase)) ** 2
    return arms * np.exp(-2 * radius - radius**4) * _clumps(rng, side, rng.uniform(0.1, 0.6))


def jet(rng: Rng, side: int, beam: float) -> Floats:
    x, y = _plane(rng, side, 1)
    along = x + 0.35
    across = y - rng.uniform(0, 0.1) * along * np.sin(rng.uniform(4, 9) * along)
    width = 0.012 + rng.uniform(0.03, 0.09) * np.abs(along)
    knots = 0.3 + sum(_bump(along - at, rng.uniform(0.02, 0.05)) for at in rng.uniform(0, 0.8, 4))
    sky = _bump(across, width) / np.sqrt(width) * knots * _bump((along - 0.45) ** 3, 0.08)
    return sky + rng.uniform(0.05, 0.4) * sky.sum() * _bump(np.hypot(along, y) * side / 2, 0.8) / 4


def arcs(rng: Rng, side: int, beam: float) -> Floats:
    x, y = _plane(rng, side, 0.8)
    sky = np.zeros((side, side))
    ring = rng.uniform(0.25, 0.5)
    for _ in range(rng.integers(2, 4)):
        angle = np.angle((x + 1j * y) * np.exp(1j * rng.uniform(0, 2 * np.pi)))
        radial = _bump(np.hypot(x, y) - ring * rng.uniform(0.8, 1.2), rng.uniform(0.018, 0.05))
        sky += rng.uniform(0.3, 1) * radial * _bump(angle, rng.uniform(0.2, 0.8))
    return sky


def points(rng: Rng, side: int, beam: float) -> Floats:
    """Half are single pixels; the others are up to a beam wide."""
    sky = np.zeros((side, side))
    for _ in range(rng.integers(5, 20)):
        sigma = rng.choice([0, rng.uniform(0.1, 0.45) * beam])
        sky += 10 ** rng.uniform(-1.2, 0) * _source(side, rng.uniform(0.12, 0.88, 2) * side, sigma)
    return sky


def companion(rng: Rng, side: int, beam: float) -> Floats:
    """A bright source a few beams wide, and one a hundred times fainter or so beside it."""
    size = rng.uniform(0.6, 1.5) * beam
    radius = np.hypot(*_plane(rng, side, 0.5)) * side / 2
    bright = np.exp(-((radius / size) ** rng.uniform(1.2, 3)))
    angle = rng.uniform(0, 2 * np.pi)
    at = side / 2 + (2 * size + 2.5 * beam) * np.array([np.sin(angle), np.cos(angle)])
    faint = ndimage.gaussian_filter(_source(side, at, 0), 0.15 * beam)
    return bright + 10 ** rng.uniform(-2.3, -1.5) * bright.sum() * faint


def _envelope(rng: Rng, side: int) -> Floats:
    return np.exp(-((np.hypot(*_plane(rng, side, 0.6)) / rng.uniform(0.45, 0.65)) ** 4))


def cloud(rng: Rng, side: int, beam: float) -> Floats:
    """Texture on every scale, with a long tail of bright clumps."""
    return _clumps(rng, side, rng.uniform(0.7, 1.5)) * _envelope(rng, side)


def filaments(rng: Rng, side: int, beam: float) -> Floats:
    """Thin ridges, along the zeros of a smooth random field, over a faint envelope."""
    field = ndimage.gaussian_filter(rng.standard_normal((side, side)), rng.uniform(2, 3.5) * beam)
    distance = field / np.hypot(*np.gradient(field)).mean()
    ridges = _bump(distance, rng.uniform(0.2, 0.6) * beam) + rng.uniform(0, 0.1)
    return ridges * _clumps(rng, side, rng.uniform(0.4, 1)) * _envelope(rng, side)


def crowd(rng: Rng, side: int, beam: float) -> Floats:
    """Hundreds of small sources, ever more of them towards the faint end."""
    sky, count = np.zeros((side, side)), rng.integers(100, 600)
    rows, columns = (rng.uniform(0.15, 0.85, (2, count)) * side).astype(int)
    np.add.at(sky, (rows, columns), 1 + rng.pareto(rng.uniform(1, 1.6), count))
    return ndimage.gaussian_filter(sky, rng.uniform(0.1, 0.3) * beam)


SKIES: dict[str, Callable[[Rng, int, float], Floats]] = {
    "disc": gapped_disc,
    "spiral": spiral,
    "jet": jet,
    "arcs": arcs,
    "points": points,
    "companion": companion,
}
ROUGH_SKIES = {"cloud": cloud, "filaments": filaments, "crowd": crowd}
