"""From arrays of parameters to arrays of results: the only code that calls the kernels."""
