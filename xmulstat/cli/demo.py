"""The four main calls on real data: equatorial SST and the Southern Oscillation Index."""

import importlib.util
from pathlib import Path

import xarray as xr

from ..correlation.cor import cor
from ..decomposition.eof import eof
from ..decomposition.mca import mca
from ..errors import MulstatValueError
from ..models.signs import orient
from ..rotation.rotate import rotate
from . import outputs


def _figure(maps: xr.Dataset, model: xr.Dataset, path: Path) -> None:
    from matplotlib.figure import Figure

    from ..plot import correlation, modes

    figure = Figure(figsize=(9, 6), layout="constrained")
    top, middle, bottom = figure.subplots(3)
    correlation.map(maps, ax=top)
    top.set_title("Correlation of SST anomalies with the Darwin SOI; dots mark p < 0.05")
    modes.pattern(model, ax=middle)
    modes.pc(model, ax=bottom)
    figure.savefig(path, dpi=110)


def run(output: str) -> None:
    if not all(map(importlib.util.find_spec, ("iris_sample_data", "matplotlib"))):
        raise MulstatValueError(
            "The demo needs its data and matplotlib: pip install iris-sample-data matplotlib"
        )
    import iris_sample_data

    samples, folder = Path(iris_sample_data.path), Path(output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MulstatValueError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another output."
        ) from None
    months = xr.load_dataset(samples / "ostia_monthly.nc")["surface_temperature"].groupby(
        "time.month"
    )
    sst = (months - months.mean()).rename("sst").assign_attrs(units="K")
    soi = xr.load_dataset(samples / "SOI_Darwin.nc")["SOI_Darwin"]

    maps, model = cor(sst, soi), orient(eof(sst, 3), -soi)
    rotated = rotate(model, "varimax")
    pair = mca(sst.sel(longitude=slice(120, 280)), sst.sel(longitude=slice(40, 100)), 3)
    for name, result in {"cor": maps, "eof": model, "varimax": rotated, "mca": pair}.items():
        with outputs.replacing(str(folder / f"{name}.nc"), ()) as path:
            result.to_netcdf(path)
    with outputs.replacing(str(folder / "demo.png"), ()) as path:
        _figure(maps, model, path)

    def listed(values: xr.DataArray) -> str:
        return ", ".join(f"{value:.4f}" for value in values.to_numpy())

    cell = maps.sel(latitude=0, longitude=210, method="nearest")
    print(
        f"OSTIA SST anomalies and the Darwin SOI, {int(cell['nobs'])} months in common\n"
        f"cor      r = {float(cell['cor']):.4f} at 0°N 210°E\n"
        f"eof      variance fractions {listed(model['variance_fraction'])}\n"
        f"varimax  variance fractions {listed(rotated['variance_fraction'])}\n"
        "mca      Pacific with Indian Ocean, squared covariance "
        f"{listed(pair['squared_covariance_fraction'])}\nWrote cor.nc, eof.nc, varimax.nc, mca.nc "
        f"and demo.png in {folder}"
    )
