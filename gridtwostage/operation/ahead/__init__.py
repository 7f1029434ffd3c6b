"""The look ahead: from a day of prices, load and sun to each device's schedule for one period."""
