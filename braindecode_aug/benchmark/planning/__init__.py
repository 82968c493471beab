"""A study's fits, and the keys under which they are stored."""
