"""A run's summary as rows of text, for the terminal, the notebook and the report."""

from collections.abc import Mapping
from math import radians
from typing import Any

from brfp_radio.quantities import format_beam, format_flux


def method_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    """BRFP beside CLEAN, under a row of headings."""
    rows = _cube_rows(summary) if "channels" in summary else _plane_rows(summary)
    if held_out := summary.get("cross_validation"):
        rows.append(["Held-out χ²", *(f"{held_out[k]:#.5g}" for k in ("brfp_chi2", "clean_chi2"))])
    return [["", "BRFP", "CLEAN"], *rows]


def _cube_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    channels = [each for each in summary["channels"] if not each["blank"]]
    ours = format_flux(summary["integrated_flux_jy_km_s"], summary["integrated_flux_std_jy_km_s"])
    peaks = (max(each[name]["peak_jy_per_beam"] for each in channels) for name in ("brfp", "clean"))
    return [
        ["Flux × km/s", ours, format_flux(summary["clean_integrated_flux_jy_km_s"])],
        ["Peak", *(format_flux(peak) + "/beam" for peak in peaks)],
    ]


def _plane_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    methods = summary["brfp"], summary["clean"]
    ours = format_flux(summary["flux_jy"], summary["flux_std_jy"])
    rows = [
        ["Flux", ours, format_flux(summary["clean"]["flux_jy"])],
        ["Peak", *(format_flux(each["peak_jy_per_beam"]) + "/beam" for each in methods)],
        ["Residual rms", *(format_flux(m["residual_rms_jy_per_beam"]) + "/beam" for m in methods)],
        ["Reduced χ²", *(f"{each['chi2']:#.5g}" for each in methods)],
    ]
    if summary.get("pbcor_flux_jy") is not None:
        corrected = format_flux(summary["pbcor_flux_jy"], summary["pbcor_flux_std_jy"])
        rows.insert(1, ["Flux, corrected", corrected, ""])
    return rows


def observation_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What was imaged, and how. Whatever the data do not say is left out."""
    grid, centre, frequency_hz = summary["grid"], summary["phase_centre"], summary["frequency_hz"]
    cell = f"{grid['cell_arcsec']:.4g} arcsec"
    limit_jy = summary["upper_limit_jy"]
    rows = {
        "Data": "\n".join(summary["vis"]),
        "Centre": centre and _position(**centre),
        "Frequency": frequency_hz and f"{frequency_hz / 1e9:.9g} GHz",
        "Visibilities": f"{summary['n_visibilities']:,}",
        "Grid": f"{grid['nx']} × {grid['ny']} pixels of {cell}",
        "Beam": format_beam(**summary["beam"]),
        "Map noise": f"{format_flux(summary['map_noise_jy_per_beam'])}/beam",
        "Noise scale": f"{summary['noise_scale']:.3g}",
        "Gain errors": gain_errors(summary),
        "Nothing detected": limit_jy and f"a point source is below {format_flux(limit_jy)}",
    }
    return [(label, text) for label, text in rows.items() if text]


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
