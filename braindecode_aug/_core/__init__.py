"""The gate for trials, labels and settings; units, channels, names, devices and files."""
