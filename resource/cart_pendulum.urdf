<?xml version="1.0"?>
<!-- The pendulum on a cart of Verheijen et al., IV-A. The joint `pole` is zero when hanging. -->
<robot name="cart_pendulum">
  <material name="blue"><color rgba="0.12 0.44 0.7 1"/></material>
  <material name="dark"><color rgba="0.15 0.15 0.17 1"/></material>
  <material name="orange"><color rgba="0.85 0.45 0.05 1"/></material>

  <link name="world"/>
  <joint name="mount" type="fixed">
    <parent link="world"/><child link="rail"/>
  </joint>
  <link name="rail">
    <inertial>
      <mass value="10"/>
      <inertia ixx="0.01" iyy="300" izz="300" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><box size="21 0.03 0.03"/></geometry>
      <material name="dark"/>
    </visual>
  </link>

  <joint name="cart" type="prismatic">
    <parent link="rail"/><child link="carriage"/>
    <axis xyz="1 0 0"/>
    <limit lower="-10.3" upper="10.3" effort="500" velocity="100"/>
  </joint>
  <link name="carriage">
    <inertial>
      <mass value="2.4"/>
      <inertia ixx="0.006" iyy="0.015" izz="0.017" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><box size="0.26 0.14 0.1"/></geometry>
      <material name="blue"/>
    </visual>
  </link>

  <joint name="pole" type="continuous">
    <parent link="carriage"/><child link="bob"/>
    <axis xyz="0 1 0"/>
  </joint>
  <link name="bob">
    <inertial>
      <origin xyz="0 0 -0.36"/>
      <mass value="0.23"/>
      <inertia ixx="0.0001" iyy="0.0001" izz="0.0001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 -0.09 -0.18"/><geometry><cylinder radius="0.008" length="0.36"/></geometry>
      <material name="dark"/>
    </visual>
    <visual>
      <origin xyz="0 -0.09 -0.36"/><geometry><sphere radius="0.033"/></geometry>
      <material name="orange"/>
    </visual>
  </link>

  <gazebo>
    <plugin filename="gz-sim-apply-joint-force-system" name="gz::sim::systems::ApplyJointForce">
      <joint_name>cart</joint_name>
    </plugin>
    <plugin filename="gz-sim-joint-state-publisher-system" name="gz::sim::systems::JointStatePublisher">
      <topic>/joint_states</topic>
      <update_rate>250</update_rate>
    </plugin>
  </gazebo>
</robot>
