"""Everything that knows xarray: reading inputs, pairing their axes, building results."""
