"""One operating day of identical cars, as in chapters 2 and 3 of Xiao 2013."""
