"""Linear systems: validation, the gallery and the file readers."""
