"""Tables and series are read as people save them: as text, workbooks or arrays."""
