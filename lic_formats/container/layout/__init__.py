"""The bytes of a file, field by field. Reading and writing both build on this."""
