"""What is done to a field before it is analysed: its baseline, and its scaling."""
