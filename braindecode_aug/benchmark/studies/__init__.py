"""The schema of study files, and the studies that ship with the package."""
