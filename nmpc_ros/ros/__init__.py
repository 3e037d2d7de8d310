"""All that needs ROS 2: the nodes, the Nav2 integration and launch. Only this package imports it."""
