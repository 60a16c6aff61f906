"""The prior and the posterior of planes that lie along a third axis, such as a spectrum."""
