"""Several finished runs of one model. ``docs/methods.md`` gives the reason for each constant."""
