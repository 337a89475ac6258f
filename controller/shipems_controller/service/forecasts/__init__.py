"""Takes in forecasts between the steps."""
