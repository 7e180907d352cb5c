"""Turns events into runs. All of it but `loading` is pure, and gives the same for the same events in any order."""
