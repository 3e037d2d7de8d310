"""Each parameter is declared once. Its checks, file reading and documentation follow from that."""
