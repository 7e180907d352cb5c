"""Turns spans and log records into audit events. Each vocabulary is one module, listed in `registry`."""
