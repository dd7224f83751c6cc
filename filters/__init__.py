"""Arrays in, arrays out: kernels, their parameters, noise models and metrics."""
