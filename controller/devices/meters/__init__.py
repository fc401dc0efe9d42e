"""One file for each kind of house meter, all behind `interface.HouseMeter`."""
