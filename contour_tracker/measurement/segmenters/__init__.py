"""The segmenters. Each takes a frame and where the target is expected, and gives a region."""
