"""Statistical procedures. Each only reads a ladder; ``protocol`` says how."""
