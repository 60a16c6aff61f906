"""What a run makes: its planes, products and summary, and how they are saved."""
