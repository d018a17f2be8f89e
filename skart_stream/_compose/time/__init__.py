"""Levels that change over time, such as the length of a queue."""
