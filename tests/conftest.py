import os
import warnings
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import xmulstat  # noqa: F401  (registers the accessor)

os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=int(os.environ.get("XMULSTAT_EXAMPLES", 25)),
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def samples():
    import iris_sample_data

    return Path(iris_sample_data.path)


@pytest.fixture(scope="session")
def sst(samples):
    field = xr.load_dataset(samples / "ostia_monthly.nc").surface_temperature
    anomalies = field.groupby("time.month") - field.groupby("time.month").mean()
    return anomalies.rename("sst").assign_attrs(units="K")


@pytest.fixture(scope="session")
def soi(samples):
    return xr.load_dataset(samples / "SOI_Darwin.nc").SOI_Darwin


@pytest.fixture(scope="session")
def winters():
    """The two data sets of the eofs package."""
    from eofs.examples import example_data_path

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sst = xr.load_dataset(example_data_path("sst_ndjfm_anom.nc")).sst
        height = xr.load_dataset(example_data_path("hgt_djf.nc")).z
    return {"sst": sst, "z": height}


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("XMULSTAT_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("XMULSTAT_TEST_DATA does not name a folder")
    return Path(folder).resolve()
