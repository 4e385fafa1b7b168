import pandas as pd
import pytest
from geostat.cases import JURA_COORDS


@pytest.fixture
def jura(data):
    """Three metals in the soil of the Swiss Jura, at scattered sites."""
    table = pd.read_csv(data / "jura.csv").rename_axis("site").to_xarray()
    return table.set_coords(JURA_COORDS)[["Cd", "Ni", "Zn"]]
