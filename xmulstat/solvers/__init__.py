"""The solvers of EOF and MCA: which passes to make over a field, and in what order."""
