"""EOF analysis and maximum covariance analysis, of data or of a matrix."""
