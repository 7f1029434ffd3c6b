"""The batteries' look ahead: from a day of prices, load and sun to one period's course."""
