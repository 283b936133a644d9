"""The published method, to be read beside the paper."""
