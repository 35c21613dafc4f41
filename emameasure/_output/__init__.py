"""Writing tables and folders."""
