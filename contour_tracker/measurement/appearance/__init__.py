"""What a target looks like: features of cells, and a classifier that learns them online."""
