"""How much wind and gas to build, year by year: chapter 4 of the dissertation."""
