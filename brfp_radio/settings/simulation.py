"""Settings of `brfp coverage` and `brfp simulate`."""

from dataclasses import dataclass

from brfp_radio.settings.option import option


@dataclass(frozen=True, kw_only=True)
class Track:
    """Where, when and at which frequencies an array observes."""

    dec: str = option(
        "",
        "Declination: '-30deg' or '-30d15m00s'. By default the sky image's, or else overhead.",
        metavar="ANGLE",
    )
    duration: str = option("1h", "Length of the track: '1h', '30min'.", metavar="TIME")
    hour_angle: str = option("0h", "Hour angle at the middle of the track.", metavar="TIME")
    integration: str = option("30s", "Time between samples.", metavar="TIME")
    elevation_limit: str = option(
        "15deg", "Times when the source is lower than this are left out.", metavar="ANGLE"
    )
    frequency: str = option(
        "",
        "Centre of the band: '230GHz' or '1.3mm'. By default the sky image's, or else 230GHz.",
        metavar="FREQUENCY",
    )
    nchan: int | None = option(
        None, "Number of channels. By default one, or a cube's own.", kind=int, metavar="N"
    )
    width: str = option(
        "",
        "Width of a channel: '15.625MHz'. By default a cube's own, or a band of 1% in all.",
        metavar="FREQUENCY",
    )


@dataclass(frozen=True, kw_only=True)
class Receiver:
    """What happens to the signal on its way from the sky to the file."""

    noise: str = option(
        "0Jy",
        "Standard deviation of the real and of the imaginary part of each visibility, "
        "in each channel and each correlation: '20mJy'.",
        metavar="FLUX",
    )
    seed: int = option(0, "Seed of the noise.", kind=int)
    primary_beam: bool = option(
        False, "Attenuate the sky by the primary beam, rather than take it as apparent.", kind=bool
    )
    spectral_index: str = option(
        "",
        "The sky grows as frequency to this power: a number, or a FITS image on the sky's pixels.",
        metavar="ALPHA",
    )
    reffreq: str = option(
        "",
        "Frequency at which the sky is as given. By default the sky image's, or else mid-band.",
        metavar="FREQUENCY",
    )
    feeds: str = option(
        "linear",
        "The antennas' feeds. A sky with Q, U or V planes gets all four correlations.",
        choices=("linear", "circular"),
    )
