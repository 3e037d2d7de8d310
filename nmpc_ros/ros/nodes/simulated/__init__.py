"""The nodes that stand in for a robot, or show its model."""
