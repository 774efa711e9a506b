"""Files as people save them. `reader.load` shows the steps in order."""
