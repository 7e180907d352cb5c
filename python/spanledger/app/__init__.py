"""The open store, its settings and tokens, the server, and the use cases that the commands and routes call."""
