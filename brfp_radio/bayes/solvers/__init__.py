"""From a prior and a likelihood to the posterior of the coefficients."""
