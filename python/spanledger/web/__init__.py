"""What `serve` offers on its HTTP port."""
