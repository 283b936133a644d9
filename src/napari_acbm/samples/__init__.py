"""Sample pairs with known truth."""
