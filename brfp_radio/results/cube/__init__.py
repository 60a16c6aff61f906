"""A cube's posterior as a whole: its channels together, and what sums them up."""
