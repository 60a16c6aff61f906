"""What a worker adds to a plane that is one channel among many."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from brfp_radio.arrays import Floats
from brfp_radio.errors import InputError
from brfp_radio.measure.beams.restoring import Beam
from brfp_radio.progress import shown_by
from brfp_radio.results.moments import SUMMAND, SUMMAND_STD
from brfp_radio.results.plane import Plane
from brfp_radio.results.provenance import beam_summary
from brfp_radio.results.store import DiskStore
from brfp_radio.runtime.warnings import withheld_warnings
from brfp_radio.workflows.plan import PlaneMaker, Task

# Two beams whose kernels differ by less than this share of the peak give the same error map.
SAME_BEAM = 0.01


def make_channel(make: PlaneMaker, store: DiskStore, maps_beam: Beam, task: Task) -> None:
    """Store the plane with its warnings. Bad data leave it blank."""
    with unheard() as warnings:
        try:
            plane = make(task)
        except InputError as error:
            store.put(task.channel, Plane(metadata=task.metadata, summary={"blank": str(error)}))
            return
    store.put_digest(task.channel, plane)
    if task.settings.extras.save_posterior:
        store.put_posterior(task.channel, plane)
    images = plane.images | _summands(plane, maps_beam)
    summary = plane.summary | {"warnings": warnings}
    store.put(task.channel, Plane(metadata=task.metadata, summary=summary, images=images))


def _summands(plane: Plane, beam: Beam) -> dict[str, Floats]:
    """The channels' beams differ, and only images at one beam can be added up."""
    if beam_summary(beam) == plane.summary["beam"]:
        return {SUMMAND: plane.images["image"], SUMMAND_STD: plane.images["image-std"]}
    kernel, own = (each.kernel(plane.grid.cell_rad) for each in (beam, plane.beam))
    is_alike = kernel.shape == own.shape and np.abs(kernel - own).max() < SAME_BEAM
    return {
        SUMMAND: plane.posterior.smoothed_mean(kernel),
        SUMMAND_STD: plane.images["image-std"] if is_alike else plane.posterior.std(kernel),
    }


@contextmanager
def unheard() -> Iterator[dict[str, str]]:
    """One channel among hundreds shows no progress of its own, and its warnings are held back."""
    with shown_by(None), withheld_warnings() as warnings:
        yield warnings
