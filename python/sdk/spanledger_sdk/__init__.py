"""What runs inside an agent: attribute names and redaction."""
