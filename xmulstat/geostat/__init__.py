"""PCA for autocorrelated data: variograms, coregionalization and cokriging."""
