"""The fields of the messages that a flight recording holds, or that rosbags may not know."""

from __future__ import annotations

_XYZ = "float64 x, float64 y, float64 z"
_HEADER = "std_msgs/Header header"
_FIELDS = {
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
    "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
    "std_msgs/String": "string data",
    "std_msgs/MultiArrayDimension": "string label, uint32 size, uint32 stride",
    "std_msgs/MultiArrayLayout": "std_msgs/MultiArrayDimension[] dim, uint32 data_offset",
    "std_msgs/Float64MultiArray": "std_msgs/MultiArrayLayout layout, float64[] data",
    "geometry_msgs/Point": _XYZ,
    "geometry_msgs/Vector3": _XYZ,
    "geometry_msgs/Quaternion": f"{_XYZ}, float64 w",
    "geometry_msgs/Pose": "geometry_msgs/Point position, geometry_msgs/Quaternion orientation",
    "geometry_msgs/PoseStamped": f"{_HEADER}, geometry_msgs/Pose pose",
    "geometry_msgs/PoseWithCovariance": "geometry_msgs/Pose pose, float64[36] covariance",
    "geometry_msgs/Twist": "geometry_msgs/Vector3 linear, geometry_msgs/Vector3 angular",
    "geometry_msgs/TwistWithCovariance": "geometry_msgs/Twist twist, float64[36] covariance",
    "geometry_msgs/Transform": "geometry_msgs/Vector3 translation, "
    "geometry_msgs/Quaternion rotation",
    "geometry_msgs/TransformStamped": f"{_HEADER}, string child_frame_id, "
    "geometry_msgs/Transform transform",
    "tf2_msgs/TFMessage": "geometry_msgs/TransformStamped[] transforms",
    "nav_msgs/Odometry": f"{_HEADER}, string child_frame_id, "
    "geometry_msgs/PoseWithCovariance pose, geometry_msgs/TwistWithCovariance twist",
    "nav_msgs/Path": f"{_HEADER}, geometry_msgs/PoseStamped[] poses",
    "nav_msgs/MapMetaData": "builtin_interfaces/Time map_load_time, float32 resolution, "
    "uint32 width, uint32 height, geometry_msgs/Pose origin",
    "nav_msgs/OccupancyGrid": f"{_HEADER}, nav_msgs/MapMetaData info, int8[] data",
    "sensor_msgs/LaserScan": f"{_HEADER}, float32 angle_min, float32 angle_max, "
    "float32 angle_increment, float32 time_increment, float32 scan_time, float32 range_min, "
    "float32 range_max, float32[] ranges, float32[] intensities",
    "ackermann_msgs/AckermannDrive": "float32 steering_angle, float32 steering_angle_velocity, "
    "float32 speed, float32 acceleration, float32 jerk",
    "ackermann_msgs/AckermannDriveStamped": f"{_HEADER}, ackermann_msgs/AckermannDrive drive",
}


def fields_of(kind: str) -> str:
    """The text of the .msg file, for a `kind` such as nav_msgs/msg/Path."""
    return _FIELDS[kind.replace("/msg/", "/")].replace(", ", "\n") + "\n"


def definition_of(kind: str) -> str:
    """The fields of the message and of all that it nests, as a bag stores them."""
    names = [kind]
    for name in names:
        parts = (line.split()[0].partition("[")[0] for line in fields_of(name).splitlines())
        names += [part for part in dict.fromkeys(parts) if "/" in part and part not in names]
    return fields_of(kind) + "".join(f"{'=' * 80}\nMSG: {n}\n{fields_of(n)}" for n in names[1:])
