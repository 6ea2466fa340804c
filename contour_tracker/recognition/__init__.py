"""Knowing a target by its looks: the pretrained model, a memory of the target, and the search for it."""
