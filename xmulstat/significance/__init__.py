"""Tests of a correlation, and control of the false discovery rate.

Begin with `cor_test`, whose docstring explains the tests. It takes its p-values from one of two
modules, each of which plans the work and leaves the arithmetic to `*_math` modules:

- `resampling` counts how often surrogates of y correlate as strongly as y itself.
  `surrogates_math` draws the surrogates of one series, and `resampling_math` does the counting.
- `effective_size` shrinks the sample size of Student's test, with `effective_size_math`.

Both learn from `timing` and `timing_math` which samples are neighbours in time. `fdr` adjusts the
p-values of a finished result for the number of tests.

The modules use these things from the rest of the package:

- A *sample* is one time of one *member*; members are all the sample dimensions other than time,
  such as the runs of an ensemble. A *cell* is one series of x. A *gap* is a missing value, and a
  *hole* is a time that is not among the samples at all, such as the summer between two winters.
- `Pairs` matches the samples. ``lookup[k, i]`` is the position in y of the *partner* of x's time
  i at the k-th lag, or -1 if it has none. `Paired` adds the values of one variable of x and of y.
- `Layout` sorts the dimensions into `samples`, `shared` (x and y pair cell by cell), `x_only`
  and `y_only` (each with each).
- An `Operand` is a numpy or dask array with named dimensions. A `Step` is a function, the
  operands whose blocks it gets, and the `new` dimensions that it makes.
  ``driver.map_blocks(step, keep)`` cuts the work along `keep` only, and passes every other
  dimension whole. The function is called as ``function(sizes, *blocks)``.
"""
