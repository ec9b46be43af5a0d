"""Adapts a tile of any dtype and channel count, reversibly, to what a codec takes."""
