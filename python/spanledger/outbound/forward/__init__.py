"""Keeps a search index or a SIEM in step with the audit rows and the findings."""
