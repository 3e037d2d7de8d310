"""What is kept of a run: its recording, its folder and its plots."""
