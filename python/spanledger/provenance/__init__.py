"""Reads text for what provenance needs: the values that it mentions, and the actions that it asks for."""
