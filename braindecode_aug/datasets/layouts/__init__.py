"""Which files under a path are recordings, and of which subject, session and class."""
