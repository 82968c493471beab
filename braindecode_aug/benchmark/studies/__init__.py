"""What a study can say, and the studies that ship with the package."""
