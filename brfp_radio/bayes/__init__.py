"""The method: priors, likelihoods, solvers and training. Nothing here knows of astronomy."""
