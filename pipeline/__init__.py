"""From traffic video to error-against-age curves, evaluations and a report."""

from scheduler._moved import keep_old_names

keep_old_names(__file__)
