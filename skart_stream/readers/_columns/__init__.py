"""Which columns to read, and what each is for."""
