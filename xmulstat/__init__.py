"""Multivariate statistics for climate data. Importing it registers the ``.mulstat`` accessor."""

from . import accessor
from .analyses.cor import cor
from .errors import AlignmentError, MemoryLimitError, MulstatError, MulstatWarning
from .options import set_options

__version__ = "0.1.0"

__all__ = [
    "AlignmentError",
    "MemoryLimitError",
    "MulstatError",
    "MulstatWarning",
    "accessor",
    "cor",
    "set_options",
]
