"""The readers' Cython."""
