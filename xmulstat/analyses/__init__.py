"""One module for each public call: check, run, label."""
