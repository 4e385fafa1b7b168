"""``result.mulstat.plot``. matplotlib is imported by the first figure."""

from .plotter import Plotter

__all__ = ["Plotter"]
