"""Which options answer each trouble of the layers that know nothing of options.

Such a layer says in its own terms what went wrong, and names the cause. The advice joins the
message as it is made, so it is the same from every entry point and in every worker's process.
"""

ADVICE = {
    "unconverged": "--solver dense does not iterate as much.",
    "full_for_memory": "More memory (--max-memory) allows more.",
    "full_as_dense": "More memory (--max-memory) allows more, and --solver auto far more.",
    "poor_fit": "Image a smaller field, or use a finer --cell if the beam is under five pixels",
    "too_wide_for_gains": "Put --phasecenter on the emission, or select fewer windows with --spw",
    "gains_diverged": "Check that the files agree in flux, and leave out any --noise-scale",
    "band_too_wide": "Narrow the band with --spw",
    "too_few_terms": "Narrow the band with --spw, or use --nterms 3",
    "field_under_beam": "raise --cell or --imsize",
    "taper_too_wide": "give a narrower --uvtaper",
    "field_unseen": "move --phasecenter, or raise --imsize or --cell",
    "field_cropped": "the whole field of view needs --imsize {side}",
    "mosaic_cropped": "the whole mosaic needs --imsize {nx},{ny}",
    "process_killed": "--threads 1 needs less",
    "files_unshared": (
        "the data, and a cube's --workdir, must be on a file system that all the workers share"
    ),
    "bad_scheduler": "--scheduler {address!r} is not an address such as tcp://node1:8786",
    "dish_unusable": "cannot use --single-dish",
    "dish_noise_unknown": "give --single-dish-noise",
    "fluxes_miscounted": (
        "--total-flux has {count} value(s), and cannot serve a cube of {wanted} channels; give one "
        "for each, or a table of the spectrum"
    ),
    "errors_miscounted": (
        "--total-flux-error has {count} values for {wanted} channel(s); give one, or one for each"
    ),
    "flux_table_unusable": "cannot use --total-flux",
    "flux_error_unknown": "every total flux is zero, so give --total-flux-error",
    "no_frequencies": "--spectral-index and --reffreq need the data's frequencies; it has none",
    "far_reference": "--reffreq {given} is far from the data",
    "channels_flagged": "all the channels that --spw selects are flagged; select others",
    "frames_differ": "use --specmode cube",
    "frame_unknown": "--specmode cubedata images them as they are",
    "moving": "--specmode cubesource follows its velocity",
    "no_ephemeris": (
        "--specmode cubesource follows the target's ephemeris, but {lack}; attach one with CASA's "
        "fixplanets, or use --specmode cube"
    ),
    "rest_needed": "add --restfreq",
    "rest_assumed": "--restfreq sets it",
    "too_many_channels": "choose a window with --spw, or give --nchan or a wider --width",
    "axis_misses_data": "--start, --width and --nchan give no channels that fit the data",
    "axis_has_gaps": "Choose a window with --spw, or give --start and --nchan",
    "oversampled": "raise --width, or leave that window out with --spw",
    "continuum_of_table": "--continuum-spw needs spectral windows, and {path} is a table",
    "none_line_free": (
        "--cont-dat {path} leaves no channel of {vis}; select other channels, or leave it out"
    ),
    "field_not_listed": (
        "--cont-dat {path} has no field {target!r}, only {fields}; give the file of these data, "
        "or choose one of those with --field"
    ),
    "too_few_to_search": (
        "--continuum-spw auto cannot tell lines from continuum in the {count} channel(s) of "
        "{window}; choose another with --spw, name the line-free channels, or leave the option out"
    ),
    "lines_everywhere": (
        "--continuum-spw auto finds next to no line-free channels in {window}: lines, interference "
        "or errors of the bandpass fill it. Name the channels, or leave the option out"
    ),
    "lines_crowd": (
        "Lines fill {share:.0%} of {window}. Wings that reach the other channels would be taken "
        "for continuum: check the spectrum, or name the channels with --continuum-spw"
    ),
    "line_at_edge": (
        "A line reaches the edge of {window}, so the continuum is known on one side only, and may "
        "be the line: check the spectrum, and consider --fitorder 0"
    ),
    "ends_differ": (
        "Both ends of {window} differ from its middle, and are not fitted. If a line fills the "
        "middle, it is lost: then name the ends with --continuum-spw"
    ),
    "continuum_bends": (
        "The continuum of {window} bends, or has a wide line of a percent or so, which is taken "
        "for continuum. --fitorder {degree} follows it"
    ),
    "lines_drift": (
        "Lines move by {count:.1f} channels between the first and the last date of {window}, and "
        "the channels of --continuum-spw must avoid them on every date. --continuum-spw auto and "
        "--cont-dat choose channels for each execution"
    ),
    "few_line_free": (
        "--continuum-spw or --cont-dat selects {count} channel(s) of {window}, and --fitorder "
        "{degree} needs {needed}; add line-free channels of that window"
    ),
}


def advice(cause: str, **facts: object) -> str:
    """What the user can do about a cause."""
    return ADVICE[cause].format(**facts)


def about_continuum(error: Exception) -> str:
    """An error in a selection of channels, as one of the line-free channels."""
    return str(error).replace("--spw", "--continuum-spw")
