"""Parameters: declared once, then checked, read from files and described from that."""
