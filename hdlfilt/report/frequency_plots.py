"""Gain, phase and group delay, and the poles and zeros behind them."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hdlfilt.design.filter import Mask
from hdlfilt.design.response import ON_CIRCLE, Complexes, Floats, Stages, decibels, response
from hdlfilt.design.response import group_delay as delay_of
from hdlfilt.graph.deviation import error_scale
from hdlfilt.report.drawing import (
    CURVES,
    GREY,
    LIMIT,
    RED,
    TONES,
    fit_height,
    frequency_axis,
    log_ticks,
    remark,
    svg,
    unit_axis,
)
from hdlfilt.report.subject import MOST_ROOTS, Subject, View, gain_db, shown_poles, shown_zeros

#: Without a mask, a plot of the gain reaches this far below the peak.
_DEPTH_DB = 100
#: Phase and delay are left out where the gain is further than this below the peak.
_PHASE_DEPTH_DB = 40
_MOST_BANDS = 64
_ROOTS = {"ideal": (9, 2.2), "quantized": (5.5, 1.1)}


def response_svg(subject: Subject) -> str:
    """The gain and its pass band, side by side."""
    zoom = [] if subject.marginal else [partial(passband, subject)]
    return svg(partial(gain, subject, subject.whole), *zoom)


def gain(subject: Subject, view: View, axes: Axes) -> None:
    drawn, mask = _gains(subject, view, axes), subject.mask
    top = max(np.nanmax(drawn), mask.gain_db if mask else -np.inf)
    depth = mask.attenuation_db + 40 if mask else _DEPTH_DB if view == subject.whole else 60
    bottom = top - depth if mask else max(np.nanmin(drawn), top - depth)
    fit_height(axes, [bottom, top], 1)
    if bottom == top - depth:
        axes.set_ylim(bottom=bottom)
    _shade(axes, mask, subject.sample_rate)


def passband(subject: Subject, axes: Axes) -> None:
    drawn = _gains(subject, subject.passband, axes)
    mask = subject.mask
    top, ripple = (mask.gain_db, mask.ripple_db) if mask else (subject.peak_db, 3)
    spare = (0.3 if mask else 0.1) * ripple
    axes.set_ylim(top - ripple - spare, max(top, np.nanmax(drawn)) + spare)
    _shade(axes, mask, subject.sample_rate)


def deviation(subject: Subject, tolerance_db: float | None, axes: Axes) -> None:
    cycles = _across(subject, subject.whole, axes)
    with np.errstate(invalid="ignore"):
        distance = np.abs(response(subject.final, cycles) - response(subject.ideal, cycles))
        scale = (
            decibels(error_scale(subject.ideal, cycles)) if subject.marginal else subject.peak_db
        )
        relative = decibels(np.maximum(distance, 1e-20)) - scale
    relative[~np.isfinite(relative)] = np.nan
    top = max(np.nanmax(relative), -300)
    axes.plot(cycles * subject.sample_rate, relative, label="quantized", **CURVES["quantized"])
    if tolerance_db is not None:
        axes.axhline(tolerance_db, label="tolerance", **LIMIT)
    if top == -300:
        remark(axes, "the quantized response is the ideal one")
    axes.set_ylim(top - 80, max(top, tolerance_db or top) + 10)
    axes.set_ylabel("distance from ideal (dB)")


def phase(subject: Subject, axes: Axes) -> None:
    cycles = _across(subject, subject.focus, axes)
    for name, stages in subject.curves.items():
        degrees = _heard(subject, stages, cycles, np.angle(response(stages, cycles), deg=True))
        axes.plot(cycles * subject.sample_rate, _unwrapped(degrees), label=name, **CURVES[name])
    _crop(axes, 10)
    axes.set_ylabel("phase (degrees)")


def _unwrapped(degrees: Floats) -> Floats:
    """Each pass band by itself, nearest to 0 at its outer end or else in its middle."""
    result = degrees.copy()
    for run in np.ma.clump_unmasked(np.ma.masked_invalid(degrees)):
        smooth = np.unwrap(degrees[run], period=360)
        anchor = 0 if run.start == 0 else -1 if run.stop == len(degrees) else len(smooth) // 2
        result[run] = smooth - 360 * np.round(smooth[anchor] / 360)
    return result


def group_delay(subject: Subject, axes: Axes) -> None:
    cycles = _across(subject, subject.focus, axes)
    for name, stages in subject.curves.items():
        delay = _heard(subject, stages, cycles, delay_of(stages, cycles))
        hertz = cycles * subject.sample_rate
        axes.plot(hertz, delay / subject.sample_rate, label=name, **CURVES[name])
    _crop(axes, 1 / subject.sample_rate)
    unit_axis(axes.yaxis, "group delay", "s", np.abs(axes.get_ylim()).max())


def z_plane(subject: Subject, axes: Axes) -> None:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 181))
    axes.plot(circle.real, circle.imag, color=GREY, linewidth=0.8)
    reach, beyond = 1.0, 0
    for name, stages in subject.curves.items():
        zeros = shown_zeros(stages)
        _roots(axes, name, shown_poles(stages), zeros)
        shown = np.abs(zeros) <= 1.4
        reach, beyond = max(reach, np.abs(zeros[shown]).max(initial=0)), int((~shown).sum())
    if max(len(stage.b) for stage in subject.final) > MOST_ROOTS + 1:
        remark(axes, "the zeros are too many to show")
    elif beyond:
        remark(axes, f"zeros further out: {beyond}")
    _square(axes, 1.15 * reach)
    axes.set(xlabel="real part", ylabel="imaginary part")


def z_plane_close_up(subject: Subject, centre: complex, reach: float, axes: Axes) -> None:
    """The z-plane within `reach` of `centre`, a point of the unit circle."""
    arc = centre * np.expm1(1j * np.linspace(-3, 3, 61) * reach)
    axes.plot(arc.real, arc.imag, color=GREY, linewidth=0.8)
    for name, stages in subject.curves.items():
        _roots(axes, name, shown_poles(stages) - centre, shown_zeros(stages) - centre)
    _square(axes, 1.2 * reach)
    axes.ticklabel_format(scilimits=(-2, 2))
    axes.set(xlabel="real part of the offset", ylabel="imaginary part of the offset")


def _roots(axes: Axes, name: str, poles: Complexes, zeros: Complexes) -> None:
    axes.plot(poles.real, poles.imag, "x", label=name, **_root_style(name))
    crowded: dict[str, Any] = {"markersize": _ROOTS[name][0] / 2} if len(zeros) > 48 else {}
    axes.plot(zeros.real, zeros.imag, "o", fillstyle="none", **_root_style(name) | crowded)


def _square(axes: Axes, height: float) -> None:
    """The same scale on both axes, so that the circle is round."""
    box = axes.get_window_extent()
    axes.set_xlim(-height * box.width / box.height, height * box.width / box.height)
    axes.set_ylim(-height, height)


def margins(subject: Subject, least: float, axes: Axes) -> None:
    """The distance of each pole from the circle, which the z-plane cannot show when it is small."""
    found = {name: shown_poles(stages) for name, stages in subject.curves.items()}
    every = 1 - np.abs(np.concatenate(list(found.values())))
    inside = every[every > ON_CIRCLE]
    floor = min(inside.min(initial=0.1), least or 1) / 4
    view = subject.focus
    angles = np.abs(np.angle(found["quantized"])) / (2 * np.pi)
    if ((angles < view.low) | (angles > view.high)).any():
        view = subject.whole
    for name, poles in found.items():
        cycles = np.clip(np.abs(np.angle(poles)) / (2 * np.pi), view.low, view.high)
        heights = np.maximum(1 - np.abs(poles), floor)
        hertz = cycles * subject.sample_rate
        axes.plot(hertz, heights, "x", label=name, clip_on=False, **_root_style(name))
    if least:
        axes.axhline(least, label="least allowed", **LIMIT)
    if len(inside) < len(every):
        remark(axes, "poles on the circle are drawn on the bottom edge")
    axes.set_yscale("log")
    axes.set_ylim(floor, min(inside.max(initial=floor * 4) * 5, 1.5))
    log_ticks(axes.yaxis, "{:g}".format)
    _across(subject, view, axes)
    axes.set_ylabel("margin, 1 - |pole|")


def _root_style(name: str) -> dict[str, Any]:
    size, width = _ROOTS[name]
    return CURVES[name] | {"markersize": size, "markeredgewidth": width}


def _across(subject: Subject, view: View, axes: Axes) -> Floats:
    frequency_axis(axes, view.low * subject.sample_rate, view.high * subject.sample_rate, view.log)
    return subject.grid(view)


def _gains(subject: Subject, view: View, axes: Axes) -> Floats:
    cycles = _across(subject, view, axes)
    gains = {name: gain_db(stages, cycles) for name, stages in subject.curves.items()}
    for name, values in gains.items():
        axes.plot(cycles * subject.sample_rate, values, label=name, **CURVES[name])
    hertz, levels = subject.tones
    shown = (hertz >= axes.get_xlim()[0]) & (hertz <= axes.get_xlim()[1])
    if shown.any():
        axes.plot(hertz[shown], levels[shown], **TONES)
    axes.set_ylabel("gain (dB)")
    return np.concatenate(list(gains.values()))


def _shade(axes: Axes, mask: Mask | None, sample_rate: float) -> None:
    """Where the mask forbids the gain to be."""
    if not mask:
        return
    bottom, top = axes.get_ylim()
    # Bands too many to tell apart are drawn as one.
    stopbands = [
        *mask.rejected[:_MOST_BANDS],
        *[(edge, 0.5) for edge, _ in mask.rejected[_MOST_BANDS:][:1]],
    ]
    regions = [
        ((0.0, 0.5), mask.gain_db, top),
        *((band, bottom, mask.gain_db - mask.ripple_db) for band in mask.passbands),
        *((band, mask.gain_db - mask.attenuation_db, mask.gain_db) for band in stopbands),
    ]
    for number, (band, low, high) in enumerate(regions):
        hertz = np.clip(np.multiply(band, sample_rate), *axes.get_xlim())
        label = "" if number else "mask"
        axes.fill_between(hertz, max(low, bottom), high, color=RED, alpha=0.14, lw=0, label=label)


def _heard(subject: Subject, stages: Stages, cycles: Floats, values: Floats) -> Floats:
    """Without the stop bands, whose jumps and spikes would flatten the rest of the plot."""
    depth = (
        min(_PHASE_DEPTH_DB, subject.mask.attenuation_db / 2) if subject.mask else _PHASE_DEPTH_DB
    )
    gains = gain_db(stages, cycles)
    top = np.nanmedian(gains) if subject.marginal else subject.peak_db
    return np.where(gains > top - depth, values, np.nan)


def _crop(axes: Axes, least: float) -> None:
    """Fit both axes to what is drawn."""
    points = np.concatenate([line.get_xydata() for line in axes.lines])
    fit_height(axes, points[:, 1], least)
    hertz = points[np.isfinite(points[:, 1]), 0]
    if hertz.size and hertz.min() < hertz.max():
        frequency_axis(axes, hertz.min(), hertz.max(), axes.get_xscale() == "log")
