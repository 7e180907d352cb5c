"""Evidence bundles: what they hold, how they are made, and their report."""
