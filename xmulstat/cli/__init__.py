"""The commands. Parsing imports neither dask nor numba, so that help answers at once.

`xmulstat` starts in `main`. `parser` reads its options, `selection` opens its inputs, and
`commands` or `demo` does the work.

`comp_cor_miss_3d` starts in `ncstat`, and has its own `ncstat_flags`, `ncstat_inputs` and
`ncstat_output`.

Both put their files in place through `outputs`, and their errors into words through `reporting`.
"""
