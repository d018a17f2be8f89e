"""Independent copies of one model, run on workers and pooled into one interval."""
