"""Parts that unrelated methods share. Import each from its own module.

Nothing here imports the rest of the package, its errors aside.
"""
