"""From production runs to a CI gate: datasets, comparison, replay and the verdict."""
