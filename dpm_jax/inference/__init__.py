"""One pair, a screen of many, and fitted densities: the engines put to work on users' data."""
