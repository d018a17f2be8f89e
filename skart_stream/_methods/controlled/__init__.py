"""A mean corrected for the luck of the model's own random draws."""
