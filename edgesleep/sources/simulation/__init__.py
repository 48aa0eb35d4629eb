"""Simulated EEG and EOG, for the demo night and for the nights that train the student."""
