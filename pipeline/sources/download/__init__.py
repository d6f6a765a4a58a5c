"""Downloads that resume, from plain servers and from ZIP archives."""
