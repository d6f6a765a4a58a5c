threshold: 20  # SAM trims a box that is too large, but cannot mend one that holds half a vehicle
max_side: 640
min_area: 0.0003
