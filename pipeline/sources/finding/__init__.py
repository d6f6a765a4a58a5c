"""From a folder of files to the recordings in it."""
