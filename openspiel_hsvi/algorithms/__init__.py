"""The methods behind `solve`."""
