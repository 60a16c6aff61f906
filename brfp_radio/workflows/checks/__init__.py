"""What a run checks of its options and its data before it starts."""
