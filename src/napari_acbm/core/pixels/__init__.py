"""Grey levels, and the filters and searches on them that both methods use."""
