"""The `acbm` command. Private: use the command."""
