"""The a contrario test: blocks in shapes and at scales, and the pixels that they vouch for."""
