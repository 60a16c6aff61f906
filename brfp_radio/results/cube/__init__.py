"""A cube's planes on disk, and the maps that sum them up."""
