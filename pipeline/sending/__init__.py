"""Ways of sending: what crosses the link for a task, as a stream that the receiver decodes."""
