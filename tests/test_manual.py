"""The examples of the manual and the README run as they are written."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from support import field, index

import xmulstat

ROOT = Path(__file__).parents[1]
PAGES = [
    p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in p.read_text()
]
COMING_FROM = (ROOT / "docs" / "coming-from.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, sst, soi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = {"xmulstat": xmulstat, "xr": xr, "np": np, "sst": sst, "soi": soi}
    names = {} if page.name in ("README.md", "index.md") else given
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.S)
    assert blocks
    for block in blocks:
        exec(block, names)
    plt.close("all")


@pytest.mark.parametrize("call", re.findall(r"^\|.*\| `(.*)` \|$", COMING_FROM, re.M))
def test_coming_from(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, z = field(gaps=0.02), field(shape=(3, 3), seed=1)
    s = z[:, 1].rename(lon="site").drop_vars("lat")
    names = {"x": x, "y": index(x), "z": z, "s": s, "w": 1 + np.arange(48) % 3, "xr": xr}
    found = eval(call, names | {"model": x.mulstat.eof(4), "pair": x.mulstat.mca(z, 3)})
    for part in found if isinstance(found, tuple) else [found]:
        if part is None:
            assert list(tmp_path.glob("*.nc"))
        else:
            assert all(
                v.notnull().any()
                for v in (part.values() if isinstance(part, xr.Dataset) else [part])
            )


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"\.\. auto\w+:: xmulstat\.(\w+)$", (ROOT / "docs" / "api.md").read_text(), re.M
    )
    assert set(listed) == set(xmulstat.__all__) - {"accessor"}
