"""Workers and clusters. Nothing here knows of parsing."""
