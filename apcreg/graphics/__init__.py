"""Frames and shapes in, axes out. Modules that draw are imported on first use, as matplotlib loads slowly."""
