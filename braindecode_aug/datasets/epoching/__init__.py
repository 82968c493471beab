"""Recordings to trials: the only place that decides classes, window, unit and bad channels."""
