"""The nodes, the Nav2 integration and launch. No other package imports anything of ROS."""
