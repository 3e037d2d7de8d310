"""Robots as rigid bodies: their URDF files, their actuators, MuJoCo and Gazebo."""
