"""Learned policies, run by NumPy alone, and the shipped weights."""
