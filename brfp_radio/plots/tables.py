"""A run's summary as rows of text, for the terminal, the notebook and the report."""

from collections.abc import Mapping
from math import floor, log10, radians
from typing import Any

from brfp_radio.quantities import format_beam, format_flux


def method_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    """BRFP beside CLEAN, under a row of headings."""
    rows = _cube_rows(summary) if "channels" in summary else _plane_rows(summary)
    if held_out := summary.get("cross_validation"):
        rows.append(["Held-out χ²", *(f"{held_out[k]:#.5g}" for k in ("brfp_chi2", "clean_chi2"))])
    return [["", "BRFP", "CLEAN"], *rows]


def headline(summary: Mapping[str, Any]) -> str:
    """What a run found, in a few words."""
    is_explained = summary.get("explains_data", True)
    if is_explained and not summary["detected"]:
        return "nothing detected"
    unit = " km/s" if "channels" in summary else ""
    source = _flux(summary, "source_flux")
    found = f"source flux {source}{unit}" if source else f"flux {_flux(summary, 'flux')}{unit}"
    if is_explained:
        return found
    return f"{found}, from a poor fit" if source else "the model cannot explain the data"


def _flux(summary: Mapping[str, Any], name: str) -> str:
    """A plane's or a cube's flux with its error; empty if it has none, as older runs may not."""
    key = "integrated_{}_jy_km_s" if "channels" in summary else "{}_jy"
    if (flux := summary.get(key.format(name))) is None:
        return ""
    return format_flux(flux, summary[key.format(name + "_std")])


def _source_rows(summary: Mapping[str, Any], label: str, cleans: float | None) -> list[list[str]]:
    if "explains_data" not in summary:
        return []
    if cleans is None:
        is_empty = summary["explains_data"] and not summary["detected"]
        return [[label, "not detected" if is_empty else "unknown", ""]]
    return [[label, _flux(summary, "source_flux"), format_flux(cleans)]]


def _cube_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    channels = [each for each in summary["channels"] if not each["blank"]]
    ours, cleans = _flux(summary, "flux"), summary.get("clean_integrated_source_flux_jy_km_s")
    peaks = (max(each[name]["peak_jy_per_beam"] for each in channels) for name in ("brfp", "clean"))
    return [
        *_source_rows(summary, "Source × km/s", cleans),
        ["Flux × km/s", ours, format_flux(summary["clean_integrated_flux_jy_km_s"])],
        ["Peak", *(format_flux(peak) + "/beam" for peak in peaks)],
    ]


def _plane_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    methods = summary["brfp"], summary["clean"]
    further: dict[str, Any] = {}
    for key in ("spectrum", "polarisation"):
        further |= (summary.get(key) or {}).get("source") or {}
    rows = _source_rows(summary, "Source flux", summary["clean"].get("source_flux_jy"))
    if corrected := _flux(summary, "pbcor_source_flux"):
        rows.append(["Source, corrected", corrected, ""])
    rows.append(["Flux of the field", _flux(summary, "flux"), format_flux(methods[1]["flux_jy"])])
    if corrected := _flux(summary, "pbcor_flux"):
        rows.append(["Flux, corrected", corrected, ""])
    return [
        *rows,
        ["Peak", *(format_flux(each["peak_jy_per_beam"]) + "/beam" for each in methods)],
        ["Residual rms", *(format_flux(m["residual_rms_jy_per_beam"]) + "/beam" for m in methods)],
        ["Reduced χ²", *(f"{each['chi2']:#.5g}" for each in methods)],
        *([f"Source {label}", text, ""] for label, text in companion_cells(further).items()),
    ]


def companion_cells(figures: Mapping[str, Any]) -> dict[str, str]:
    """A region's spectrum and polarisation, by label. Whatever is undetermined is empty."""
    cells = {}
    for name in "QUV":
        if (key := f"{name.lower()}_jy") in figures:
            flux, std = figures[key], figures[f"{name.lower()}_std_jy"]
            cells[name] = "" if flux is None else format_flux(flux, std)
    for label, key, std_key, factor, unit in [
        ("index", "alpha", "alpha_std", 1, ""),
        ("curvature", "beta", "beta_std", 1, ""),
        ("fraction", "pol_fraction", "pol_fraction_std", 100, "%"),
        ("angle", "pol_angle_deg", "pol_angle_std_deg", 1, "°"),
    ]:
        if key in figures:
            value, std = figures[key], figures[std_key]
            cells[label] = "" if value is None else _with_error(factor * value, factor * std) + unit
    return cells


def _with_error(value: float, std: float) -> str:
    """To two figures of the error."""
    decimals = max(1 - floor(log10(std)), 0) if std > 0 else 2
    return f"{value:z.{decimals}f} ± {std:.{decimals}f}"


def source_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    """A plane's separate sources, under a row of headings."""
    return [["Source", "East, north (arcsec)", "Flux", "Peak"]] + [
        [
            str(number),
            f"{each['east_arcsec']:z.4g}, {each['north_arcsec']:z.4g}",
            format_flux(each["flux_jy"], each["flux_std_jy"]),
            format_flux(each["peak_jy_per_beam"], each["peak_std_jy_per_beam"]) + "/beam",
        ]
        for number, each in enumerate(summary.get("sources", ()), 1)
    ]


def sensitivity_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    """How far other priors move the result, under a row of headings; none if none were tried."""
    rows = [
        [
            each["prior"],
            f"{each['flux_shift_sigmas']:+z.1f} σ",
            f"{each['image_shift_sigmas']:.1f} σ",
        ]
        for each in summary.get("sensitivity") or ()
    ]
    return rows and [["Other prior", "Flux moves", "Image moves (rms)"], *rows]


def observation_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What was imaged, and how. Whatever the data do not say is left out."""
    grid, centre, frequency_hz = summary["grid"], summary["phase_centre"], summary["frequency_hz"]
    cell = f"{grid['cell_arcsec']:.4g} arcsec"
    limit_jy = summary.get("upper_limit_jy")
    rows = {
        "Data": "\n".join(summary["vis"]),
        "Centre": centre and _position(**centre),
        "Frequency": frequency_hz and f"{frequency_hz / 1e9:.9g} GHz",
        "Channels": (axis := summary.get("spectral_axis")) and _channels(axis, summary),
        "Visibilities": f"{summary['n_visibilities']:,}",
        "Grid": f"{grid['nx']} × {grid['ny']} pixels of {cell}",
        "Beam": format_beam(**summary["beam"]),
        "Map noise": f"{format_flux(summary['map_noise_jy_per_beam'])}/beam",
        "Noise scale": f"{summary['noise_scale']:.3g}",
        "Gain errors": gain_errors(summary),
        "Nothing detected": limit_jy and f"a point source is below {format_flux(limit_jy)}",
    }
    return [(label, text) for label, text in rows.items() if text]


def _channels(axis: Mapping[str, Any], summary: Mapping[str, Any]) -> str:
    """Empty for a lone channel of a cube."""
    if not (speeds := [each["velocity_km_s"] for each in summary.get("channels", ())]):
        return ""
    span = f"{min(speeds):z.2f} to {max(speeds):z.2f} km/s {axis['frame']}"
    return f"{len(speeds)} of {abs(axis['step_km_s']):.3g} km/s, from {span}"


def gain_errors(summary: Mapping[str, Any]) -> str:
    """What the antennas' gains were found to be off by; "" if they were not looked at."""
    if not (gains := summary.get("gains")):
        return ""
    if not gains["found"]:
        return "none found"
    text = (
        f"{100 * gains['amplitude_rms']:.2g}% in amplitude, {gains['phase_rms_deg']:.2g}° in phase"
    )
    seconds = gains["phase_time_scale_s"]
    return text + (f", which drifts in {seconds:.0f} s" if seconds else "")


def _position(ra_deg: float, dec_deg: float, frame: Any) -> str:
    from brfp_radio.io.frames import format_direction
    from brfp_radio.measure.grid import Direction

    return format_direction(
        Direction(ra_rad=radians(ra_deg), dec_rad=radians(dec_deg), frame=frame)
    )
