"""Multivariate statistics for climate data. Importing it registers the ``.mulstat`` accessor."""

from . import accessor
from .analyses.cor import cor
from .analyses.cor_test import cor_test
from .analyses.cormat import cormat
from .analyses.decompose import decompose
from .analyses.eof import eof
from .analyses.fdr import fdr
from .analyses.lagcov import lagcov
from .analyses.mca import mca
from .analyses.outliers import outliers
from .analyses.project import project
from .analyses.reconstruct import reconstruct
from .analyses.rotate import rotate
from .analyses.signs import flip, orient
from .analyses.streaming import finalize, matrix_moments, merge, moments
from .errors import AlignmentError, MemoryLimitError, MulstatError, MulstatWarning
from .geostat.cokrige import cokrige
from .geostat.covariogram import covariogram
from .geostat.fitting import fit_bmc, fit_lmc
from .geostat.intrinsic_test import intrinsic_test
from .geostat.models import lmc
from .geostat.reorder import reorder
from .geostat.simulate import simulate
from .geostat.variogram import variogram
from .indices import open_index
from .options import set_options

__version__ = "0.1.0"

__all__ = [
    "AlignmentError",
    "MemoryLimitError",
    "MulstatError",
    "MulstatWarning",
    "accessor",
    "cokrige",
    "cor",
    "cor_test",
    "cormat",
    "covariogram",
    "decompose",
    "eof",
    "fdr",
    "finalize",
    "fit_bmc",
    "fit_lmc",
    "flip",
    "intrinsic_test",
    "lagcov",
    "lmc",
    "matrix_moments",
    "mca",
    "merge",
    "moments",
    "open_index",
    "orient",
    "outliers",
    "project",
    "reconstruct",
    "reorder",
    "rotate",
    "set_options",
    "simulate",
    "variogram",
]
