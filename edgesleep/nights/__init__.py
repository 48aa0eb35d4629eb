"""Stored nights: the store, review, disk space, and the view that a screen draws."""
