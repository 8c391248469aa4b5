"""What a table's columns hold, going by their cells and by what the user says."""
