"""The Inspector widget."""
