"""The compiled engine: outward-rounded doubles, compiled by Numba. Only build.py loads Numba."""
