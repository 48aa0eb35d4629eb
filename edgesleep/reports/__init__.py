"""What is told of a night: its summary, its page, and the trends."""
