"""``result.mulstat.plot``. matplotlib is imported by the first figure.

plotter.py                    the methods, and which overview each kind of result gets
calls.py, style.py            the keywords that all figures share
correlation.py, overview.py   figures of a statistic that each cell has
  statistic.py, panels.py     one such statistic, and one panel of it
modes.py, moving.py           figures of a model's modes
  tested.py, scree.py         their shares and tests
  mode_maps.py, series.py     one mode's map, and its series
clouds.py                     variables and samples among the modes
fields.py, matrices.py        plain data, and the matrix of `cormat`
geostat.py                    variograms, their models, and cokriging
maps.py, lines.py             values as colours, and as curves or bars
  cells.py, charts.py         where the cells lie, and the projection
  holes.py                    where an axis lacks labels
  geography.py, coasts.py     longitudes, latitudes and shorelines
  scales.py, phases.py        colours and their bars
  vectors.py, components.py   arrows, and where their components come from
sheet.py, arrangement.py      the size of a figure, and the places of its panels
canvas.py, captions.py        axes and text
  times.py                    dates in any form, along an axis and in a title
artists.py                    our subclasses of matplotlib's classes
"""

from .plotter import Plotter

__all__ = ["Plotter"]
