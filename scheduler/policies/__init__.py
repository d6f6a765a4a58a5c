"""What both cases share: the list of policies, the baselines, and a user's own policy."""
