"""Build the artefact classifier."""
