"""One file for each kind of charger, all behind `interface.Charger`."""
