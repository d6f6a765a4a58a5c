"""A bank of small LSTMs, one for each age and seed, on numba kernels."""
