"""The Tools widget."""
