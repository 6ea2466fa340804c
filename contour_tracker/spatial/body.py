"""What is known of one object in space."""


class Body:
    """A track keeps one for its whole life, through corrections and changes of tracker. The localiser updates it."""
