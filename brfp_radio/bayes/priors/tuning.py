"""The adaptive prior's constants. `scripts/accuracy ablation` prints what each mechanism is worth.

Lengths are in resolutions: the width of the main lobe of the natural PSF.
"""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Chosen on the tuning skies of `scripts/accuracy`, unless another reason is given."""

    # Training. Four more rounds change nothing. Each keeps `growth` times as many coefficients as
    # the one before, so that the last two cost more than all the others.
    rounds: int = 8
    growth: float = 1.6
    # A coefficient whose prior variance is below this share of its noise variance is left out.
    least_importance: float = 0.05

    # Detection. Pure noise passes a scale's threshold this often, somewhere in the field or mask.
    false_alarms: float = 0.05
    # Only what reaches this share of the best score enters; the rest may be its sidelobes.
    sidelobe_share: float = 0.7
    # Missing short spacings ring every source with a negative bowl, so absorption enters only when
    # it outscores all emission by this factor.
    absorption_margin: float = 1.5

    # Lattices. The finest step: a finer one has more coefficients, and feeds on its own peaks.
    finest_step: float = 0.3
    # Before training, a coefficient's standard deviation is this share of the flux in its cell,
    # by the brightness smoothed over `blur` steps.
    contrast: float = 0.7
    blur: float = 0.4
    # Steps wider than `skirt` get a second lattice, which follows a smoothing of that many steps.
    # It stands for faint emission around a source, which a long array hardly sees.
    skirt: float = 1.5
    # A strength is shared over a Gaussian of this many steps, and is pulled toward its scale's as
    # if by this many coefficients. Free ones let neighbours of opposite sign blow up together.
    sharing: float = 2.0
    # A scale that is measured to be weak lowers what is expected of wider ones, as far as its
    # coefficients outnumber these. One source has too few to tell; a crowded field has more.
    doubt: float = 60.0

    # Compact sources. A peak is one if the image has fallen to this share of it all around, and
    # the smoothed image to half of that twice as far out.
    isolation: float = 0.55
    # So is a peak amid other emission, once the data ask this strongly for a spike there.
    sharp_score: float = 7.0
    # The log odds of the widest size against a point. A smooth core drawn as a spike is a far
    # larger error than the reverse.
    width_odds: float = 3.0
    # This share of their flux stays in the lattices' brightness, for shapes that are not round.
    halo: float = 0.03

    # Bowls are lifted at this resolution: at the data's own, every dip of the noise would raise a
    # pedestal. They may keep this share of the peak, since the basis rings around a bright source.
    bowl_width: float = 2.0
    bowl_slack: float = 0.001
    # The data refuse a lift whose own visibilities have this χ². Positive skies stayed below 4,
    # even with most of their flux unseen; a negative ring of 2 or 3 times the noise gave 7 to 40.
    refused_chi2: float = 8.0
    # On filled uv coverage, a Gaussian's flux is twice as uncertain as that of one half as wide.
    # Past this ratio it falls into the central hole, where a lift would be a pedestal.
    unseen_ratio: float = 3.5

    # What no solve holds. Sources from this many times the noise up to the threshold are told from
    # it by their numbers; there are as many in that octave as above it.
    faintest: float = 2.0
    # Fainter ones are a floor of this strength, which leaves empty sky an error of 0.7 times the
    # map noise. At half of that, the intervals held a third of the faint sky in crowded fields.
    floor: float = 1.7
    # The octave below the finest lattice has this share of its variance, at which pixels'
    # intervals hold on clumpy skies and are not far too wide on smooth ones.
    texture: float = 0.2

    # Cubes. The steps of the lattices along the spectrum, in channels. A wider one would not fit in
    # a slab's margin.
    line_steps: tuple[int, ...] = (1, 2, 4, 8)
    # Their contrast before training, over a plane's; and that of single channels within a wider
    # line. At a third of the first, a faint line's peak came out a quarter too low.
    line_contrast: float = 3.0
    channel_contrast: float = 0.2


DEFAULT = Tuning()
