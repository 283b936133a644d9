"""How likely each match is to be wrong, and how precise it is if right."""
