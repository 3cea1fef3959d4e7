"""The compiled engine: outward-rounded doubles under Numba. Importing this package loads no Numba."""
