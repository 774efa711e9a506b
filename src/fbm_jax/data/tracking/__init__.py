"""Tables as particle trackers write them, from their columns to a panel of tracks."""
