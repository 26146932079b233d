"""Planar graphs and their relatives: Bonamy, Gavoille and Pilipczuk."""

from functools import partial

from .._registry import pickled_function

__getattr__ = partial(pickled_function, "_planar.planar")
