"""The guard: an agent asks before it calls a tool, and a person may have to answer first."""
