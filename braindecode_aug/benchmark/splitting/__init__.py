"""Loaded subjects, and their division into training and test sets."""
