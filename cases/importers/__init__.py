"""Cases from other tools' networks. These modules need the `networks` extra."""
