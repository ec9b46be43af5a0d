"""Archives that restore to the same bytes."""
