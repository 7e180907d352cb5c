"""Keeping the record: verification, evidence, export, erasure, archives and retention."""
