"""The arguments of a scenario's launch."""

# An argument left empty takes the default that its description gives.
ARGUMENTS = {
    "sim": "The simulator: builtin, mujoco, gazebo, or none for a real robot. "
    "Default: builtin, but none for `robot`",
    "robot": "The robot model. Default: the scenario's",
    "solver": "The solver. Default: the scenario's",
    "avoidance": "How obstacles are avoided: ellipse or potential. Default: the scenario's",
    "params_file": "A parameter file whose values replace the scenario's",
    "namespace": "The namespace of all the nodes and their topics",
    "remap": "Topic remappings for every node, as 'cmd_vel:=/base/cmd_vel odom:=/base/odom'",
    "use_sim_time": "Follow /clock, which the simulator then publishes. Default: true for Gazebo",
    "one_process": "Run the obstacle node in the controller's process. Default: true for `robot`",
    "gui": "Show Gazebo's window. Default: true where there is a display",
    "rviz": "Start RViz. Default: false",
    "out": "The run folder. Default: a new one under runs/; none is kept for a real robot",
    "exit_when_done": "Exit when the run ends. Default: true for a simulated goal without RViz",
}
