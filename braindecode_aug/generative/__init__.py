"""Transforms that learn from trials."""
