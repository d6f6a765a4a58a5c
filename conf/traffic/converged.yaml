# Standardised counts, trained until they converge on short and long videos alike.
# pipeline/settings/training.py has the options.
defaults: [/aoi_converged@_here_]
