"""Formats that are read and written without ROS: messages, bags, flight recordings and runs."""
