"""The CLEAN that is compared, and the data that it is given."""

from brfp_radio.arrays import Floats
from brfp_radio.clean.cycles import CleanResult
from brfp_radio.inference.dirty import DirtyImager, Regrid
from brfp_radio.inference.infer import Inference


class Compared:
    """CLEAN on the data as they came, as tclean would see them, or else once `is_calibrated`.

    `regrid` sums the data as they came.

    Attributes
    ----------
    measurement, likelihood, imager
        Those data, in each of their forms.
    """

    def __init__(
        self, inference: Inference, imager: DirtyImager, is_calibrated: bool, regrid: Regrid
    ) -> None:
        self.measurement, self.likelihood, self.imager = (
            inference.measurement,
            inference.likelihood,
            imager,
        )
        if not is_calibrated:
            self.measurement = inference.data.uncorrected
            self.likelihood, excess = inference.data.as_given(inference.posterior.fit)
            self.imager = imager.of_other_values(self.likelihood, excess, regrid)
        self._cleaned: CleanResult | None = None

    @property
    def cleaned(self) -> CleanResult:
        """Made on first use."""
        self._cleaned = self._cleaned or self.imager.clean()
        return self._cleaned

    @property
    def sky(self) -> Floats:
        return self.imager.on_canvas(self.cleaned.model)
