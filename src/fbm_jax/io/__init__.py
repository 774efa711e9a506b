"""Files and trackers' tables in; frames out."""
