# pipeline/settings/executors.py has the options.
defaults: [/aoi_local@_here_, _self_]
kind: local
