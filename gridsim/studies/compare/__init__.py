"""The daily studies of chapters 2 and 3 of Xiao 2013, as tidy tables."""
