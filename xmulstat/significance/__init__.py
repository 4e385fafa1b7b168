"""Tests of a correlation, and control of the false discovery rate."""
