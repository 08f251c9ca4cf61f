"""One model for each kind of measurement, for the tracking filter and the window fit alike."""
