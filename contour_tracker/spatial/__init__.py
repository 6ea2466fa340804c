"""Targets in three dimensions: depth registration, poses, clouds and boxes."""
