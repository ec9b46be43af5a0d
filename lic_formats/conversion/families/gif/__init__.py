"""GIF, as the pictures that a browser shows."""
