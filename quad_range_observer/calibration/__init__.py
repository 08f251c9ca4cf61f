"""Fits to a whole recording: what is wrong with a site, and where its beacons are."""
