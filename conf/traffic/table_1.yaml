# The paper's Table I, on raw counts. It needs about 50,000 steps, so a short clip learns nothing.
defaults: [/aoi_table_1@_here_]
