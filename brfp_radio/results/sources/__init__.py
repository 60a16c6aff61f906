"""What was detected: its extent, its separate sources, and whether the model can be trusted."""
