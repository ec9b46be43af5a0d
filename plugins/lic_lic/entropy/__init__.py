"""Entropy coders and their tables. The arithmetic coder is the toolkit's."""
