"""What the kernels of several models share: vectors, machine words and aligned records."""
