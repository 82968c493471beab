"""Scheduling of fits, progress reports and the result store."""
