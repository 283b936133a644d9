"""Rectifying a pair, and the way back."""
