from hypothesis import given
from hypothesis import strategies as st
from support import close, field, nothing_computes, rearranged


@given(st.data(), st.sampled_from([0, 0.3]))
def test_covariogram_under_any_chunking(data, gaps):
    x = field(30, (1, 4), gaps, land=False).squeeze("lat", drop=True)
    chunked = data.draw(rearranged(x))
    with nothing_computes():
        found = chunked.mulstat.covariogram(lags=2)
    curve = x[:, 0].mulstat.lagcov(x[:, 1], lags=2).cov.values
    close(found.odd[:, 0, 1], (curve - curve[::-1]) / 2)
    close(found.even + found.odd, found.cov)
