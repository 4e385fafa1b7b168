"""The codes of gaps in the index of `xmulstat cor`."""

import pytest
import xarray as xr
from support import close, field, index

from xmulstat.cli.main import main
from xmulstat.indices.opening import without_codes

# With older numpy, xarray.corr warns of the empty cell on land.
pytestmark = pytest.mark.filterwarnings("ignore:Degrees of freedom <= 0")

X = field(48, (2, 3), gaps=0.0)
Y = index(X).rename("y")
IS_KEPT = X.time.dt.month != 3


@pytest.fixture
def cor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_netcdf("x.nc")

    def run(y, flags=""):
        y.to_netcdf("y.nc")
        assert main(f"cor x.nc --index y.nc {flags} -o out.nc".split()) == 0
        return xr.load_dataset("out.nc").cor

    return run


@pytest.mark.parametrize(
    ("code", "flags"),
    [(-999, ""), (77, "--missing-values 77"), (-1e34, "--missing-values -99 -1e+34 -.5")],
)
def test_codes_in_netcdf_are_gaps(cor, code, flags):
    close(cor(Y.where(IS_KEPT, code), flags), xr.corr(X, Y.where(IS_KEPT), "time"))


def test_an_empty_list_keeps_every_number(cor):
    y = Y.where(IS_KEPT, -999)
    close(cor(y, "--missing-values"), xr.corr(X, y, "time"))


def test_a_field_loses_the_listed_codes_and_stays_lazy(cor):
    y = (X**3).where(IS_KEPT, -99.9)
    close(cor(y, "--missing-values -99.9"), xr.corr(X, y.where(IS_KEPT), "time"))
    for given in (None, [-99.9]):
        assert without_codes(y.chunk(), given, "y.nc").chunks is not None
