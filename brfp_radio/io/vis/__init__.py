"""Visibilities: from files and a selection to a stream of chunks."""
