"""The physics of any network, conductor by conductor: unbalanced, or with loops."""
