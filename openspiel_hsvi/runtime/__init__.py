"""What all other packages run on: limits, errors, compiled kernels, threads and arrays."""
