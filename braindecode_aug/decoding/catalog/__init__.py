"""The models and augmentations that a study can name."""
