"""The file that every format shares: a checksummed header, then independently coded tiles."""
