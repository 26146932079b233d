"""Planar graphs and their relatives: Bonamy, Gavoille and Pilipczuk."""
