"""Compiled hot loops: arrays and scalars in, arrays out.

Importing any module here imports Numba, so the layers above do it at the first call.
"""
