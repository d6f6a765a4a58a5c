"""The general model: updates that take time, several modes, and promised ages."""
