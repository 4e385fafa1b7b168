"""Correlation maps, matrices and lagged covariances, and the states behind them."""
