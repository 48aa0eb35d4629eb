"""Figures that follow from a hypnogram. These are pure functions."""
