"""From a measurement to the posterior of the sky: where the instrument meets the method."""
