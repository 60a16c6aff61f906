"""Each kind of likelihood as plain, named arrays, and back. The names are a stored format.

A convolution is `dirty` and `psf`. A mosaic is `envelope` and `precisions`, and for view K
`view_K/corner`, `gain`, `dirty`, `psf` and `narrow_sigma`. A joint likelihood adds, for its Kth
projections, `projections_K/gain`, `down`, `across`, `modes` and `values`. A marginal one
adds `nuisance/modes` and `values`, and for view K `sums_K/u`, `v`, `amplitudes`, `first`, `second`
and `count`. On a sphere, each convolution adds `planes/heights`, `shares`, `radius`, `reach` and
`psfs`, and each view's sums add `w`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from itertools import count
from typing import Any

import numpy as np

from brfp_radio.bayes.curvature import Curvature
from brfp_radio.bayes.data.curved import CurvedConvolution
from brfp_radio.bayes.data.likelihood import Convolution, Likelihood
from brfp_radio.bayes.data.mosaic import Mosaic, View, is_curved, views_of
from brfp_radio.bayes.data.nuisance import FourierSums, Marginal
from brfp_radio.bayes.data.projections import Joint, Projections

Arrays = Mapping[str, np.ndarray]
_CURVATURE = ("heights", "shares", "radius", "reach")


def likelihood_arrays(likelihood: Likelihood) -> dict[str, np.ndarray]:
    """Everything that `likelihood_from` needs."""
    if isinstance(likelihood, Marginal):
        own = {"nuisance/modes": likelihood.modes, "nuisance/values": likelihood.values}
        return likelihood_arrays(likelihood.data) | own | _each_of("sums", likelihood.sums)
    if isinstance(likelihood, Joint):
        return likelihood_arrays(likelihood.fourier) | _each_of(
            "projections", likelihood.projections
        )
    if isinstance(likelihood, CurvedConvolution):
        planes = {
            f"planes/{name}": np.asarray(getattr(likelihood.curvature, name)) for name in _CURVATURE
        }
        planes["planes/psfs"] = likelihood.weight * likelihood.further
        return {"dirty": likelihood.dirty, "psf": likelihood.psf} | planes
    if isinstance(likelihood, Convolution):
        return {"dirty": likelihood.dirty, "psf": likelihood.psf}
    assert isinstance(likelihood, Mosaic)
    arrays = {"envelope": likelihood.envelope, "precisions": np.array(likelihood.precisions)}
    for index, view in enumerate(likelihood.views):
        place = {"corner": view.corner, "gain": view.gain, "narrow_sigma": view.narrow_sigma}
        for name, value in (place | likelihood_arrays(view.data)).items():
            arrays[f"view_{index}/{name}"] = np.asarray(value)
    return arrays


def likelihood_from(arrays: Arrays) -> Likelihood:
    """Raises ValueError or KeyError if the arrays do not make a likelihood."""
    fourier = _mosaic(arrays) if "envelope" in arrays else _convolution(arrays)
    projections = tuple(
        Projections(**{field.name: part[field.name] for field in fields(Projections)})
        for part in _numbered("projections", arrays)
    )
    if any(each.gain.shape != fourier.dirty.shape for each in projections):
        raise ValueError("the projections are not on the canvas")
    data = Joint(fourier=fourier, projections=projections) if projections else fourier
    return _marginal(data, arrays) if "nuisance/modes" in arrays else data


def _each_of(kind: str, items: Sequence[Any]) -> dict[str, np.ndarray]:
    return {
        f"{kind}_{index}/{field.name}": np.asarray(getattr(each, field.name))
        for index, each in enumerate(items)
        for field in fields(each)
        if getattr(each, field.name) is not None
    }


def _marginal(data: Likelihood, arrays: Arrays) -> Marginal:
    modes = arrays["nuisance/modes"]
    sums = tuple(
        FourierSums(
            **{name: part[name] for name in ("u", "v", "amplitudes", "first", "second")},
            count=modes.shape[1] // 2,
            w=part["w"] if is_curved(data) else None,
        )
        for part in _numbered("sums", arrays)
    )
    indices = np.concatenate([np.append(each.first, each.second) for each in sums])
    if (
        indices.min() < 0
        or indices.max() >= sums[0].count
        or len(sums) != len(views_of(data.fourier))
    ):
        raise ValueError("the nuisance parameters do not match the data")
    return Marginal(data=data, sums=sums, modes=modes, values=arrays["nuisance/values"])


def _convolution(arrays: Arrays) -> Convolution:
    dirty, psf = arrays["dirty"], arrays["psf"]
    if "planes/psfs" not in arrays:
        return Convolution(dirty=dirty, psf=psf)
    heights, shares, radius, reach = (arrays[f"planes/{name}"] for name in _CURVATURE)
    if shares.ndim != 2 or len(shares) != len(heights) or not radius > 0:
        raise ValueError("the planes do not match their shares")
    curvature = Curvature(heights=heights, shares=shares, radius=float(radius), reach=float(reach))
    return CurvedConvolution(
        dirty=dirty, psf=psf, curvature=curvature, further=arrays["planes/psfs"]
    )


def _mosaic(arrays: Arrays) -> Mosaic:
    envelope = arrays["envelope"]
    views = tuple(
        View(
            corner=tuple(part["corner"].tolist()),
            gain=part["gain"],
            data=_convolution(part),
            narrow_sigma=float(part["narrow_sigma"]),
        )
        for part in _numbered("view", arrays)
    )
    if any(envelope[view.window].shape != view.data.dirty.shape for view in views):
        raise ValueError("a view is not on the canvas")
    return Mosaic(envelope=envelope, views=views, precisions=tuple(arrays["precisions"].tolist()))


def _numbered(kind: str, arrays: Arrays) -> Iterator[Arrays]:
    for index in count():
        start = f"{kind}_{index}/"
        if not (names := [name for name in arrays if name.startswith(start)]):
            return
        yield {name.removeprefix(start): arrays[name] for name in names}
