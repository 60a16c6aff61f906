"""A seeded family of simulated observations, for judging accuracy on skies of known truth."""
