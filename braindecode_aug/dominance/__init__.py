"""Scores of how far each trial can be trusted."""
