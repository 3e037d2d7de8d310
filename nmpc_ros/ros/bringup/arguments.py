"""The arguments of a scenario's launch."""

# An argument left empty takes the default that its description gives.
ARGUMENTS = {
    "sim": "builtin, mujoco, gazebo, or none for a real robot. Default: builtin; none for `robot`",
    "robot": "The robot. Default: the scenario's",
    "solver": "The solver. Default: the scenario's",
    "avoidance": "ellipse or potential. Default: the scenario's",
    "params_file": "A parameter file whose values replace the scenario's",
    "namespace": "For all the nodes and their topics",
    "remap": "Topics to rename in every node, as 'cmd_vel:=/base/cmd_vel odom:=/base/odom'",
    "use_sim_time": "Follow /clock, which the simulator then publishes. Default: true for Gazebo",
    "one_process": "Run the obstacle node in the controller's process. Default: true for `robot`",
    "gui": "Show Gazebo's window. Default: true where there is a display",
    "rviz": "Start RViz. Default: false",
    "out": "The run folder. Default: a new one under runs/; none is kept for a real robot",
    "exit_when_done": "End with the run. Default: true for a simulated goal without RViz",
}
