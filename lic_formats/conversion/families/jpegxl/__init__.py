"""JPEG XL through imagecodecs, which gives samples and nothing else. `header` has the rest."""
