"""Transforms with nothing to learn, and the base class of all."""
