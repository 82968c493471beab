"""Validation of trials, labels and settings, and helpers for units, names, devices and files."""
