"""Cameras, rectification and triangulation: arrays in, arrays out."""
