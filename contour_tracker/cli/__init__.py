"""The `contour-tracker` command."""
