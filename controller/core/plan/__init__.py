"""The cheapest schedule that meets a departure, and what it costs."""
