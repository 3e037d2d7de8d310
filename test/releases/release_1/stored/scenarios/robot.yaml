# A real robot: it waits for `goal_pose` or `plan`, and avoids what `scan` and `detections` show.
nmpc_controller:
  ros__parameters:
    robot: summit
