"""Rotations of a model's modes, towards simple patterns or by their behaviour in time."""
