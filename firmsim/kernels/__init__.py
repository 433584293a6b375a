"""numba kernels: arrays in, arrays out. No pandas, no labels, no I/O."""
