"""The page of `aoi capacity --page`: one decision, and the answers around it."""
