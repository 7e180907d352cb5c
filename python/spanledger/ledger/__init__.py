"""Seals: a Merkle tree over each log, signed checkpoints, and their verification. The bytes are in docs/seals.md."""
