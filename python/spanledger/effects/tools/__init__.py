"""Finds what in a tool's arguments says what it does: code, a request, a path, or another tool."""
