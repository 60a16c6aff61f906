"""The instrument: grids, visibilities, gridding, noise and beams."""
