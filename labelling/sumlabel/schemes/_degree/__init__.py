"""Graphs of bounded degree: Adjiashvili and Rotbart."""
