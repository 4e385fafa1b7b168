"""What a fitted model is, and what can be done with one."""
