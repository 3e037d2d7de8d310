<?xml version="1.0"?>
<!-- SUMMIT. Its mass, yaw inertia and axle positions are those of Correa (2016), chapter 10; the
     other sizes are ours. base_link is on the ground, under the centre of mass. Each tyre touches
     at one point, so that it can be steered without scrubbing. -->
<robot name="summit">
  <material name="blue"><color rgba="0.12 0.44 0.7 1"/></material>
  <material name="dark"><color rgba="0.15 0.15 0.17 1"/></material>
  <material name="orange"><color rgba="0.85 0.45 0.05 1"/></material>

  <link name="base_link">
    <inertial>
      <origin xyz="-0.00116581 0 0.13"/>
      <mass value="12.695"/>
      <inertia ixx="0.11" iyy="0.33" izz="0.386173" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.14"/><geometry><box size="0.56 0.2 0.12"/></geometry>
      <material name="blue"/>
    </visual>
    <collision>
      <origin xyz="0 0 0.14"/><geometry><box size="0.56 0.2 0.12"/></geometry>
    </collision>
    <visual>
      <origin xyz="-0.04 0 0.23"/><geometry><box size="0.26 0.18 0.06"/></geometry>
      <material name="blue"/>
    </visual>
    <visual>
      <origin xyz="0 0 0.285"/><geometry><cylinder radius="0.035" length="0.05"/></geometry>
      <material name="orange"/>
    </visual>
  </link>

  <joint name="front_left_steering" type="revolute">
    <parent link="base_link"/><child link="front_left_knuckle"/>
    <origin xyz="0.1924 0.145 0.089"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.2" upper="0.2" effort="20" velocity="6"/>
  </joint>
  <link name="front_left_knuckle">
    <inertial>
      <mass value="0.1"/>
      <inertia ixx="0.0005" iyy="0.0005" izz="0.0005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="front_left_wheel" type="continuous">
    <parent link="front_left_knuckle"/><child link="front_left_tyre"/>
    <axis xyz="0 1 0"/>
    <limit effort="3" velocity="60"/>
  </joint>
  <link name="front_left_tyre">
    <inertial>
      <mass value="0.4"/>
      <inertia ixx="0.0009" iyy="0.0016" izz="0.0009" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="1.5708 0 0"/><geometry><cylinder radius="0.089" length="0.055"/></geometry>
      <material name="dark"/>
    </visual>
    <collision><geometry><sphere radius="0.089"/></geometry></collision>
  </link>

  <joint name="front_right_steering" type="revolute">
    <parent link="base_link"/><child link="front_right_knuckle"/>
    <origin xyz="0.1924 -0.145 0.089"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.2" upper="0.2" effort="20" velocity="6"/>
  </joint>
  <link name="front_right_knuckle">
    <inertial>
      <mass value="0.1"/>
      <inertia ixx="0.0005" iyy="0.0005" izz="0.0005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="front_right_wheel" type="continuous">
    <parent link="front_right_knuckle"/><child link="front_right_tyre"/>
    <axis xyz="0 1 0"/>
    <limit effort="3" velocity="60"/>
  </joint>
  <link name="front_right_tyre">
    <inertial>
      <mass value="0.4"/>
      <inertia ixx="0.0009" iyy="0.0016" izz="0.0009" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="1.5708 0 0"/><geometry><cylinder radius="0.089" length="0.055"/></geometry>
      <material name="dark"/>
    </visual>
    <collision><geometry><sphere radius="0.089"/></geometry></collision>
  </link>

  <joint name="rear_left_steering" type="revolute">
    <parent link="base_link"/><child link="rear_left_knuckle"/>
    <origin xyz="-0.1776 0.145 0.089"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.2" upper="0.2" effort="20" velocity="6"/>
  </joint>
  <link name="rear_left_knuckle">
    <inertial>
      <mass value="0.1"/>
      <inertia ixx="0.0005" iyy="0.0005" izz="0.0005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="rear_left_wheel" type="continuous">
    <parent link="rear_left_knuckle"/><child link="rear_left_tyre"/>
    <axis xyz="0 1 0"/>
    <limit effort="3" velocity="60"/>
  </joint>
  <link name="rear_left_tyre">
    <inertial>
      <mass value="0.4"/>
      <inertia ixx="0.0009" iyy="0.0016" izz="0.0009" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="1.5708 0 0"/><geometry><cylinder radius="0.089" length="0.055"/></geometry>
      <material name="dark"/>
    </visual>
    <collision><geometry><sphere radius="0.089"/></geometry></collision>
  </link>

  <joint name="rear_right_steering" type="revolute">
    <parent link="base_link"/><child link="rear_right_knuckle"/>
    <origin xyz="-0.1776 -0.145 0.089"/>
    <axis xyz="0 0 1"/>
    <limit lower="-0.2" upper="0.2" effort="20" velocity="6"/>
  </joint>
  <link name="rear_right_knuckle">
    <inertial>
      <mass value="0.1"/>
      <inertia ixx="0.0005" iyy="0.0005" izz="0.0005" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="rear_right_wheel" type="continuous">
    <parent link="rear_right_knuckle"/><child link="rear_right_tyre"/>
    <axis xyz="0 1 0"/>
    <limit effort="3" velocity="60"/>
  </joint>
  <link name="rear_right_tyre">
    <inertial>
      <mass value="0.4"/>
      <inertia ixx="0.0009" iyy="0.0016" izz="0.0009" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0" rpy="1.5708 0 0"/><geometry><cylinder radius="0.089" length="0.055"/></geometry>
      <material name="dark"/>
    </visual>
    <collision><geometry><sphere radius="0.089"/></geometry></collision>
  </link>

  <gazebo>
    <plugin filename="gz-sim-odometry-publisher-system" name="gz::sim::systems::OdometryPublisher">
      <odom_topic>/odom</odom_topic>
      <odom_frame>odom</odom_frame>
      <robot_base_frame>base_link</robot_base_frame>
      <odom_publish_frequency>50</odom_publish_frequency>
      <dimensions>2</dimensions>
    </plugin>
    <plugin filename="gz-sim-joint-position-controller-system" name="gz::sim::systems::JointPositionController">
      <joint_name>front_left_steering</joint_name>
      <topic>/front_left_steering</topic>
      <use_velocity_commands>true</use_velocity_commands>
      <cmd_max>3</cmd_max>
    </plugin>
    <plugin filename="gz-sim-joint-controller-system" name="gz::sim::systems::JointController">
      <joint_name>front_left_wheel</joint_name>
      <topic>/front_left_wheel</topic>
    </plugin>
    <plugin filename="gz-sim-joint-position-controller-system" name="gz::sim::systems::JointPositionController">
      <joint_name>front_right_steering</joint_name>
      <topic>/front_right_steering</topic>
      <use_velocity_commands>true</use_velocity_commands>
      <cmd_max>3</cmd_max>
    </plugin>
    <plugin filename="gz-sim-joint-controller-system" name="gz::sim::systems::JointController">
      <joint_name>front_right_wheel</joint_name>
      <topic>/front_right_wheel</topic>
    </plugin>
    <plugin filename="gz-sim-joint-position-controller-system" name="gz::sim::systems::JointPositionController">
      <joint_name>rear_left_steering</joint_name>
      <topic>/rear_left_steering</topic>
      <use_velocity_commands>true</use_velocity_commands>
      <cmd_max>3</cmd_max>
    </plugin>
    <plugin filename="gz-sim-joint-controller-system" name="gz::sim::systems::JointController">
      <joint_name>rear_left_wheel</joint_name>
      <topic>/rear_left_wheel</topic>
    </plugin>
    <plugin filename="gz-sim-joint-position-controller-system" name="gz::sim::systems::JointPositionController">
      <joint_name>rear_right_steering</joint_name>
      <topic>/rear_right_steering</topic>
      <use_velocity_commands>true</use_velocity_commands>
      <cmd_max>3</cmd_max>
    </plugin>
    <plugin filename="gz-sim-joint-controller-system" name="gz::sim::systems::JointController">
      <joint_name>rear_right_wheel</joint_name>
      <topic>/rear_right_wheel</topic>
    </plugin>
  </gazebo>

  <!-- Left out of a world whose scenario has no laser; the scenario sets its numbers. -->
  <gazebo reference="base_link">
    <sensor name="laser" type="gpu_lidar">
      <pose>0 0 0.33 0 0 0</pose>
      <topic>/scan</topic>
      <gz_frame_id>base_link</gz_frame_id>
      <update_rate>10</update_rate>
      <lidar>
        <scan>
          <horizontal>
            <samples>360</samples><min_angle>-3.14159</min_angle><max_angle>3.12414</max_angle>
          </horizontal>
        </scan>
        <range><min>0.05</min><max>8</max></range>
        <noise><type>gaussian</type><stddev>0</stddev></noise>
      </lidar>
    </sensor>
  </gazebo>
</robot>
