"""Tables, beacon files and parameter files, as people save them."""
