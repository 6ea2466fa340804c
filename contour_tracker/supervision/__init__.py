"""The decision about a target's state, and the loop that acts on it."""
