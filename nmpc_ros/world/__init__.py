"""What is round the robot: the grid, its sources, movers and ellipses."""
