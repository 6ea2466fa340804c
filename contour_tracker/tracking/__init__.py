"""Prompts, ids, loss and recovery: what the library, the node and the command line share."""
