"""Reads files, whose format is found from their content."""
