"""Arrays in, arrays out: one module for each step of the method. Private."""
