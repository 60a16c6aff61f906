"""Tables of numbers in text: series and antenna layouts."""
