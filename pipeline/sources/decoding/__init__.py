"""From a video file to frames, and what decoding shows of its times and faults."""
