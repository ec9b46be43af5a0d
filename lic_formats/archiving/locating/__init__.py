"""Finds the spans of each kind of source file, beside the pictures that its family reads.

Nothing here is needed to restore a file, and a mistake here costs room, never data.
"""
