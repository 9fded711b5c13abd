"""Files: their names, formats and provenance, and writes that never leave half of one."""
