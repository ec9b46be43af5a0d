"""The `lic` command."""
