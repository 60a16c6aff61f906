"""Writing Measurement Sets: simulations, copies of the user's, and a model in the original."""
