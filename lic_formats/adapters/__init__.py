"""Thin translators between the core and the libraries that it plugs into."""
