"""A reader for each language in which agents write their calls."""
