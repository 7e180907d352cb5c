"""What one program does with its arguments."""
