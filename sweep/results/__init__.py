"""What a result looks like, and selecting from and exporting one."""
