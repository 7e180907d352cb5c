"""Turns events into runs, and gives the same runs for the same events in any order.

Only `loading`, `families` and `sessions` read the store.
"""
