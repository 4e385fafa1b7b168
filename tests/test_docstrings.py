import doctest
import inspect

import pytest
import xarray as xr

import xmulstat

PUBLIC = [name for name in xmulstat.__all__ if ">>>" in (getattr(xmulstat, name).__doc__ or "")]


@pytest.mark.parametrize("name", PUBLIC)
def test_examples(name, sst, soi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"xmulstat": xmulstat, "xr": xr, "sst": sst, "soi": soi}
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(getattr(xmulstat, name)), names, name, None, 0
    )
    assert doctest.DocTestRunner().run(example).failed == 0


def test_a_method_shows_the_real_signature(sst):
    assert list(inspect.signature(sst.mulstat.cor).parameters)[:2] == ["y", "dim"]
    assert sst.mulstat.eof.__doc__ == xmulstat.eof.__doc__
