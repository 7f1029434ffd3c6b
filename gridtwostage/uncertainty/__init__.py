"""What is not known when a decision is made: samplers and forecasts."""
