"""Drawing a complex map: its amplitude, or its phase."""

from dataclasses import replace

import numpy as np
import xarray as xr

from . import canvas, maps, scales
from .canvas import Axes
from .style import Style

# From -π to π. None is pale, since that stands for a small amplitude. The hue changes fastest
# about 0, which is the phase of the largest amplitude.
_PHASE_COLOURS = ("#1a9662", canvas.COOL, "#7b3294", canvas.WARM, "#e8701a", "#d9b500", "#1a9662")
_PHASE_POSITIONS = (0, 0.25, 0.375, 0.5, 0.625, 0.75, 1)
_PHASE_STEPS = 16
_PHASE_TICKS = {"−π": -np.pi, "−π/2": -np.pi / 2, "0": 0, "π/2": np.pi / 2, "π": np.pi}
# A phase has its full colour from this share of the largest amplitude on.
_FULL_COLOUR_SHARE = 0.5
_DOT_AREA = 18


def amplitude_scale(amplitude: xr.DataArray, style: Style) -> scales.Scale:
    span = (0, canvas.largest(amplitude))
    return scales.choose(amplitude, style, signed=False, cmap="OrRd", span=span)


def _phase_scale(style: Style) -> scales.Scale:
    """Cyclic colours, whose range is the circle. The edges of their steps show the crests."""
    from matplotlib.colors import LinearSegmentedColormap, ListedColormap

    steps = list(zip(_PHASE_POSITIONS, _PHASE_COLOURS, strict=True))
    smooth = LinearSegmentedColormap.from_list("phase", steps)
    # Phase 0 lies in the middle of a step, and so does ±π, whose step has a half at each end.
    halves = np.repeat(smooth(np.linspace(0, 1, _PHASE_STEPS + 1)), 2, axis=0)[1:-1]
    cyclic = ListedColormap(halves)
    style = replace(style, robust=False, contours=False)
    return scales.choose([-np.pi, np.pi], style, signed=False, cmap=cyclic)


def _with_phase_ticks(style: Style) -> Style:
    from matplotlib.ticker import FixedFormatter

    ticks = {"ticks": list(_PHASE_TICKS.values()), "format": FixedFormatter(list(_PHASE_TICKS))}
    if "ticks" in style.cbar_kwargs:
        return style
    return replace(style, cbar_kwargs=ticks | dict(style.cbar_kwargs))


def draw_phase(phase: xr.DataArray, amplitude: xr.DataArray, ax: Axes, style: Style) -> None:
    """In cyclic colours that fade to white where the amplitude is small, or as fading dots."""
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    full = _FULL_COLOUR_SHARE * canvas.largest(amplitude)
    if not maps.is_coloured(phase):
        # A line would jump where the phase passes from -π to π.
        phase = phase.squeeze() if phase.size > 1 else phase.squeeze().expand_dims("cell")
        x = canvas.set_up_axis(phase, phase.dims[0], ax.xaxis)
        alpha = np.clip(np.nan_to_num(amplitude.to_numpy().ravel()) / full, 0, 1)
        ax.scatter(x, phase.fillna(0), s=_DOT_AREA, color=canvas.COOL, alpha=alpha, linewidths=0)
        ax.set_yticks(list(_PHASE_TICKS.values()), list(_PHASE_TICKS))
        ax.set_ylabel("phase")
        return

    # Contours would crowd where the phase passes from -π to π.
    style = replace(_with_phase_ticks(style), contours=False)
    maps.draw(phase, "phase", ax, style, _phase_scale(style))
    veil = LinearSegmentedColormap.from_list("veil", [(1, 1, 1, 1), (1, 1, 1, 0)])
    maps.colour(amplitude, ax, style, scales.Scale(veil, Normalize(0, full)))
