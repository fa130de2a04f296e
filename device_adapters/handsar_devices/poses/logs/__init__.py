"""The layouts in which particular programs log poses."""
