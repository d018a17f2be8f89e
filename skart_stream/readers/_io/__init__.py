"""Bytes and lines from a file or a pipe."""
