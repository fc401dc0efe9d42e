"""The grid that every study shares: its days, its market, its broadcast and its timeline."""
