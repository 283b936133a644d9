"""Saved results: the GeoTIFF, and opening one of any format."""
