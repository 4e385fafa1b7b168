"""Rotations of a model's modes, towards simple patterns or by their behaviour in time.

What is rotated
---------------
The first k modes of an EOF model approximate the weighted anomalies, samples × cells, as

    Z ≈ A·Lᵀ

A holds the principal components (PCs), which are uncorrelated and have unit variance. L holds
the *loadings*: each unit eigenvector times the root of its variance. For any invertible k × k
matrix T, the *rotation*,

    L' = L·T    and    A' = A·T⁻ᵀ    give the same product: A'·L'ᵀ = A·Lᵀ.

So a rotation shares the same k-mode reconstruction out in another way. It needs the model alone,
and never reads the data. A new mode's variance is the squared length of its new loadings, and its
vector is those loadings at unit length. The patterns are the loadings in the data's units, so
they are multiplied by T too. The new vectors are in general not orthogonal, whatever T is.

Orthogonal and oblique
----------------------
If T is orthogonal, T⁻ᵀ = T. The PCs stay uncorrelated, and the k variances keep their sum. Only
promax is oblique. Its PCs keep unit variance, but are correlated, and its variances need not add
up to the old sum.

How T is chosen
---------------
`simple_structure` (varimax, quartimax, equamax, orthomax, promax) looks at the loadings alone,
and makes each of them large in few cells and near 0 elsewhere. The new modes are sorted by
falling variance.

`in_time` (smooth, loess, filter, lfca) looks at the PCs alone. It filters them, and finds the
orthogonal T whose new PCs have the most, and the least, variance after that filter. They are
sorted by this `criterion`. The filter only chooses T: the PCs that come back are not filtered.

MCA
---
An MCA model approximates the cross-covariance of two fields as U·S·Vᵀ. Its loadings are U·√S and
V·√S, stacked, so that one T simplifies both fields at once. Its series keep their units. Its
patterns are regressions on those series, and so follow them and not the loadings. The series of
one field are correlated with each other both before and after, so it cannot be rotated in time.

A second rotation is offered only where the first has left uncorrelated PCs, and so not for MCA or
after promax. After two orthogonal rotations of an EOF model, `rotation` holds the second T alone.

The files
---------
    rotate.py             the public call: check, find T, apply it, label the result
    simple_structure.py   finds T from loadings, with orthomax_math.py and orthomax_kernels.py
    in_time.py            finds T from PCs, with the filters of filters_math.py
    apply.py              gives each output of the model its new value, with apply_math.py

A `ModelSchema` (models/schema.py) turns a model's variables into *flat arrays*, with all cells or
all samples along one axis, and back. Its `description`, the model's kind in models/kinds.py, says
which rule applies and what the outputs are called. A mode's *value* is its variance in an EOF
model and its singular value in an MCA model. A model of a matrix, from `decompose`, has no series.

A new method is an entry in `simple_structure.DEFAULTS` or in `in_time.METHODS`.
"""
