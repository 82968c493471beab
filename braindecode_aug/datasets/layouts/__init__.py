"""Find the recordings under a path, and infer the subject, session and class of each."""
