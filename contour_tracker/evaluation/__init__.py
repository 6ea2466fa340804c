"""Metrics, simulated scenes and reports."""
