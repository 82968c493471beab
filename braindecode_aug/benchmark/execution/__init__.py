"""Where fits run, how far they are, and where they are stored."""
