"""Checks on what a caller gives: arguments, observations and tables."""
