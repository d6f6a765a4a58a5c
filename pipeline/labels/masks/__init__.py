"""People's masks, from folders of images and from COCO polygons and run lengths."""
