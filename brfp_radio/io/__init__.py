"""Readers and writers. File conventions and units are converted here, once."""
