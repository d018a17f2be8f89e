"""Tables of delimited text, with no knowledge of any one tool. ``quirks.py`` adds it."""
