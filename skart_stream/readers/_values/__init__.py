"""What a cell means: a number, a time, a label, or nothing."""
