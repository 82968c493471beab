"""Covariances, spatial filters and alignment."""
