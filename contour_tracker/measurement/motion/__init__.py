"""How the target, the background and the whole scene move from frame to frame."""
