"""One module for each way in which prices are written down. Each gives `Listing`s."""
