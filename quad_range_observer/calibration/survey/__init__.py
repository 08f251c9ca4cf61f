"""`survey`: the positions of beacons that nobody measured."""
