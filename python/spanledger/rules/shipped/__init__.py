"""The rules that ship. `rules.yaml` defines them, and `cases.yaml` has one case that fires and a near miss for each."""
