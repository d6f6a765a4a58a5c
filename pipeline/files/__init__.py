"""The opening of a user's file, its limits and its refusals, which every reader shares."""
