"""A simulated rotating disc, for judging cubes."""
