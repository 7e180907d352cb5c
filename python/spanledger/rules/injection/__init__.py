"""The rule `injected_action`: an action that the user did not ask for follows from text in a tool's result."""
