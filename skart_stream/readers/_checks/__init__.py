"""What is watched as the rows go by."""
