"""Adapt what was learned from other people to a new subject."""
