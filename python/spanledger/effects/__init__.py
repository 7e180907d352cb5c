"""What a tool call does, read from its name and arguments. Nothing here runs anything, or looks at a disk."""
