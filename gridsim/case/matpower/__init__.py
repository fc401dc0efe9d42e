"""MATPOWER case files. They are MATLAB programs, which are read here and never run."""
