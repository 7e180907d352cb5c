"""JSON, YAML, times and text, as people write and read them."""
