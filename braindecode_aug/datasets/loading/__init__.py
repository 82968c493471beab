"""The filtered trials of each subject, from local files or from a MOABB dataset."""
