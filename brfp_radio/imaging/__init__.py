"""The workflows: from files to a result, by way of the instrument and the method."""
