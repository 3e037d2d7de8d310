"""Reading the bags that users bring, with rosbags."""
