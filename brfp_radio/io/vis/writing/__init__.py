"""New Measurement Sets: simulations, and copies of the user's."""
