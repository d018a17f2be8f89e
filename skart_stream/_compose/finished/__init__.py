"""Runs that are already complete: ``summarize`` and ``pooled``."""
