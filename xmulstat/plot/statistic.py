"""One output of a result that has a statistic for each cell, with all that its figure needs."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatValueError
from ..labels import results
from . import canvas, captions, lines, maps, scales
from .captions import INDEX
from .scales import Scale
from .style import Style

# The kinds of result that have a statistic for each cell, and the output that is drawn by default.
MAIN_OUTPUTS = {
    "cor": "cor",
    "lagcov": "cor",
    "regress": "slope",
    "trend": "slope",
    "composite": "difference",
    "climatology": "mean",
}
TIMES_OF_YEAR = ("month", "season", "dayofyear")

# Zero means "no effect" for these outputs, so it stays in the middle even if all have one sign.
_SIGNED_OUTPUTS = ("cor", "cov", "fisher_z", "partial_cor", "slope", "difference")
_CONFIDENCE = 0.95
# More curves than this cannot be told apart, so their percentiles are drawn instead.
_MAX_CURVES = 12


class Stippling(NamedTuple):
    """Which cells are marked: those where `test`, "p" or "q", is below `alpha`.

    "auto" takes the best test that the output has, and None marks nothing.
    """

    test: str | None = "auto"
    alpha: float = 0.05


def variables_of(result: xr.Dataset) -> list[Any]:
    return results.list_attribute(result, "variables")


def with_index_label(result: xr.Dataset, labels: dict[str, Any]) -> dict[str, Any]:
    """Read ``index=`` as a label of y's variables, since ``variable=`` picks one of x's."""
    if "index" in labels and "index" not in result.dims and INDEX in result.dims:
        return {INDEX if dim == "index" else dim: label for dim, label in labels.items()}
    return labels


def chosen_variable(
    result: xr.Dataset, variable: Hashable | None, labels: dict[str, Any]
) -> tuple[Hashable | None, dict[str, Any]]:
    """The variable of x and the labels. A `variable` that only y has is one of the labels."""
    labels = with_index_label(result, labels)
    is_of_x = variable in variables_of(result)
    if not is_of_x and INDEX in result.indexes and variable in result.indexes[INDEX]:
        return None, labels | {INDEX: variable}
    return variable and canvas.choose_variable(result, variable), labels


def _test_name(result: xr.Dataset, variable: Hashable | None, output: str, test: str) -> str:
    """The slopes of `regress` have a test each, and the fit as a whole has Fisher's."""
    is_of_fit = result.attrs["mulstat_kind"] == "regress" and output.startswith("r2")
    return results.prefixed(variable, f"f_{test}value" if is_of_fit else f"{test}value")


def _chosen_test(
    result: xr.Dataset, variable: Hashable | None, output: str, asked: str | None
) -> str | None:
    """Return "p", "q" or None, having checked that the output has that test."""
    dims = set(results.required_variable(result, results.prefixed(variable, output)).dims)
    # q-values come first, since they allow for the number of cells that were tested.
    names = {test: _test_name(result, variable, output, test) for test in ("q", "p")}
    at_hand = [
        test for test, name in names.items() if name in result and set(result[name].dims) == dims
    ]
    if asked == "auto":
        # Dots on a mean or a count would seem to say that it was what had been tested.
        is_tested = output in _SIGNED_OUTPUTS or output.startswith("r2")
        return at_hand[0] if at_hand and is_tested else None
    if asked is None or checks.choice("stipple", asked, ("p", "q")) in at_hand:
        return asked
    lacks_fdr = asked == "q" and results.prefixed(variable, "qvalue") not in result
    remedy = "Call .mulstat.fdr() first." if lacks_fdr and at_hand else "Pass stipple=None."
    raise MulstatValueError(f"This result has no {asked}value for {output}. {remedy}")


@dataclass(frozen=True, eq=False)
class Statistic:
    """One output of one variable of a result, in memory.

    `significant` is True where a dot goes, and `note` names the test. `error` is half
    the width of a bar or band about the values, and `error_note` says what that is.
    """

    result: xr.Dataset
    variable: Hashable | None
    output: str
    values: xr.DataArray
    significant: xr.DataArray | None
    note: str
    error: xr.DataArray | None
    error_note: str

    @classmethod
    def from_result(
        cls,
        result: xr.Dataset,
        variable: Hashable | None,
        output: str | None,
        stippling: Stippling,
    ) -> "Statistic":
        output = output or MAIN_OUTPUTS[result.attrs["mulstat_kind"]]
        name = results.prefixed(variable, output)
        canvas.require_output(result, output, results.prefixed(variable, ""))
        test = _chosen_test(result, variable, output, stippling.test)
        test_name = None if test is None else _test_name(result, variable, output, test)
        spread = results.prefixed(variable, "std" if output == "mean" else f"{output}_stderr")
        dof = results.prefixed(variable, "dof")
        # One computation, so that a lazy result reads its input once.
        nobs = results.prefixed(variable, "nobs")
        keys = dict.fromkeys([name, test_name, spread, dof, nobs])
        found = result[[key for key in keys if key in result]].compute()
        result = result.assign({key: found.variables[key] for key in found.data_vars})
        found = canvas.with_seasons_in_order(found)

        significant = None
        note = ""
        if test is not None:
            significant = found[test_name] < checks.number("alpha", stippling.alpha, 0, 1)
            note = captions.significance(result, test, stippling.alpha)
            if output.startswith("r2"):
                note = note.replace("t-test", "F-test")

        error = None
        error_note = ""
        if spread in found and output == "mean":
            error = found[spread]
            error_note = "± 1 standard deviation"
        elif spread in found and dof in found and not captions.is_resampled(result):
            error = found[spread] * _student_quantile(found[dof])
            error_note = f"{_CONFIDENCE:.0%} confidence interval"
            if result.attrs.get("method") == "theil-sen":
                # Sen's own interval has this width, but need not be centred on the slope.
                error_note = f"approximate {error_note}"
        return cls(
            result=result,
            variable=variable,
            output=output,
            values=found[name],
            significant=significant,
            note=note,
            error=error,
            error_note=error_note,
        )

    def select(self, labels: Mapping[str, Any]) -> "Statistic":
        def selected(array: xr.DataArray | None) -> xr.DataArray | None:
            return None if array is None else array.sel(labels)

        return replace(
            self,
            values=canvas.select_labels(self.values, dict(labels)),
            significant=selected(self.significant),
            error=selected(self.error),
        )

    @property
    def units(self) -> str:
        return captions.units(self.result, self.variable, self.output, self.values)

    @property
    def label(self) -> str:
        """The label of a colour bar or an ordinate."""
        name = canvas.escape(captions.quantity(self.result, self.output))
        return f"{name} [{self.units}]" if self.units else name

    @property
    def names(self) -> captions.Names:
        return captions.Names.from_result(self.result, self.variable, self.values)

    @property
    def lag_note(self) -> str:
        """The meaning of a lag's sign, if the title cannot say who leads."""
        lag = self.values.coords.get("lag")
        has_one_lag = lag is not None and lag.ndim == 0
        return (
            captions.lag_sign(self.result, self.names) if has_one_lag and not self.names.y else ""
        )

    @property
    def lag_label(self) -> str:
        if not captions.has_lags(self.result):
            return canvas.with_units("lag", self.values["lag"])
        sign = captions.lag_sign(self.result, self.names).replace(" lag:", ":")
        return captions.joined(captions.lag_unit(self.result), sign and f"({sign})", separator=" ")

    def describe(self, dims: Iterable[Hashable]) -> str:
        return captions.selection(self.result, self.names, self.values, dims)

    @property
    def added_dims(self) -> tuple[Hashable, ...]:
        """The dimensions that the analysis may have added to those of the field."""
        if self.result.attrs["mulstat_kind"] == "climatology":
            return (*TIMES_OF_YEAR, "hour")
        attrs = self.result.attrs
        lag = "lag" if captions.has_lags(self.result) else None
        phase = "phase" if "period" in attrs else None
        return (lag, phase, attrs.get("groupby"), *self.index_dims)

    @property
    def index_dims(self) -> tuple[Hashable, ...]:
        """The dimensions of y's indices. Each index has units, and so a scale, of its own."""
        if self.result.attrs["mulstat_kind"] != "regress":
            # Many variables are cells, like any other.
            return (INDEX,) if 0 < self.values.sizes.get(INDEX, 0) <= _MAX_CURVES else ()
        of_fit = self.result.get(results.prefixed(self.variable, "nobs"), self.values)
        return tuple(dim for dim in self.values.dims if dim not in of_fit.dims)

    @property
    def curve_dim(self) -> Hashable | None:
        """The dimension along which a few series are drawn as curves."""
        is_cycle = self.result.attrs["mulstat_kind"] == "climatology"
        names = TIMES_OF_YEAR if is_cycle else ("lag",)
        return next((dim for dim in names if dim in self.values.dims), None)

    @property
    def has_few_curves(self) -> bool:
        dim = self.curve_dim
        return dim is not None and self.values.size <= _MAX_CURVES * self.values.sizes[dim]

    @property
    def is_estimates(self) -> bool:
        """Whether it is so few named values that each is written out."""
        few = self.values.size <= lines.MAX_ESTIMATES
        return few and not maps.is_coloured(self.values) and lines.has_bars(self.values)

    @property
    def is_correlation(self) -> bool:
        return self.output in ("cor", "partial_cor")

    def scale(self, style: Style, *others: "Statistic") -> Scale:
        """Colours for all its values and those of `others`, centred wherever the sign matters."""
        values = np.concatenate([np.ravel(each.values) for each in (self, *others)])
        return scales.choose(values, style, signed=self.output in _SIGNED_OUTPUTS or None)


def _student_quantile(dof: xr.DataArray) -> xr.DataArray:
    from scipy.special import stdtrit

    return dof.copy(data=stdtrit(dof.where(dof > 0).to_numpy(), (1 + _CONFIDENCE) / 2))
