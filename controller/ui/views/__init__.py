"""Plans and results as text, JSON and SVG, with nothing beyond the plain install."""
