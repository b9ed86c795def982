"""Private. The run folder, the checkpoint, and local and cluster execution."""
