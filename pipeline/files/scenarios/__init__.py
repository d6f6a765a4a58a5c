"""A scenario and its curves are read as a problem for the scheduler."""
