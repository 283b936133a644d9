"""The Match widget."""
