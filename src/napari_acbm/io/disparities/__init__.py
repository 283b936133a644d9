"""Other tools' disparity files."""
